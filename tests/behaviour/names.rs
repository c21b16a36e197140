//! Look-up by name and by group.

use ges::ErrorKind;
use ges::prelude::*;

use crate::harness::*;

script!(
    Member {},
    fn go(&mut self, name: String) {
        register(&name, self.proxy());
        join_group("club", self.proxy());
        self.delay(millis(100));
        if name == "leaver" { leave_group("club", self.proxy()) } else { retire() }
    },
    #[process]
    fn found(&mut self) {
        spawn(Member {}).go("founded".into())
    }
);

#[test]
fn changes_show_everywhere_one_lookahead_later() {
    script!(
        Observer {},
        fn go(&mut self) {
            for at in [0, 10, 19, 20, 110, 120] {
                self.wait(ms(at));
                let names = ["first", "leaver", "founded"].map(|name| u8::from(lookup::<MemberProxy>(name).is_some()));
                let club = group::<MemberProxy>("club");
                assert!(club.is_sorted());
                log!("{names:?} {}", club.len());
            }
        }
    );
    let run = run(|| {
        let [leaver, first] = [spawn(Member {}), spawn(Member {})];
        register("first", first);
        join_group("club", first);
        assert_eq!((lookup("first"), group("club")), (Some(first), vec![first]));
        leaver.go("leaver".into());
        first.found();
        spawn(Observer {}).go();
    });
    let expected =
        ["0 [1, 0, 0] 1", "10 [1, 1, 0] 2", "19 [1, 1, 0] 2", "20 [1, 1, 1] 3", "110 [1, 1, 1] 2", "120 [1, 1, 0] 1"];
    assert_eq!(run.log, expected);
}

#[test]
fn a_look_up_with_another_type_is_an_error() {
    let error = failure(|| {
        register("db", spawn(Echo));
        lookup::<MemberProxy>("db")
    });
    assert!(error.kind() == ErrorKind::Misuse && error.to_string().contains("`EchoProxy`"), "{error}");
}

#[test]
fn with_no_lookahead_a_method_overrides_the_set_up_of_the_same_instant() {
    let _limit = time_limit();
    let mut sim = Simulation::new(Config::default()).unwrap();
    sim.run_until(ms(5)).unwrap();
    let member = sim.setup(|| spawn(Member {})).unwrap();
    sim.setup(|| (register("leaver", spawn(Member {})), member.go("leaver".into()))).unwrap();
    sim.run_until(ms(6)).unwrap();
    assert_eq!(sim.setup(|| lookup("leaver")), Ok(Some(member)));
}
