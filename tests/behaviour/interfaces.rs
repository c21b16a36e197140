//! One proxy type for entities of several types.

use ges::prelude::*;

use crate::harness::*;

#[entity]
trait Stage {
    #[sync_network_method]
    fn apply(&mut self, value: u32) -> u32;

    #[sync_network_method]
    fn name(&self) -> String {
        Self::NAME.to_owned()
    }

    #[async_network_method]
    fn rest(&mut self) {
        ges::delay(self, millis(5));
        log!("{} rested", self.name());
    }

    #[cfg(not(test))]
    #[async_network_method]
    fn absent(&mut self, _: NoSuchType);
}

#[entity]
struct Adder(u32);

#[entity]
impl Stage for Adder {
    fn apply(&mut self, value: u32) -> u32 {
        busy(millis(1));
        value + self.0
    }
}

#[entity]
struct Twice(StageProxy);

#[entity]
impl Stage for Twice {
    #[sync_network_method]
    fn apply(&mut self, value: u32) -> u32 {
        self.0.apply(self.0.apply(value))
    }

    fn name(&self) -> String {
        format!("twice {}", self.0.name())
    }
}

#[test]
fn a_call_runs_the_method_of_whichever_entity_it_reaches() {
    script!(
        User {},
        fn go(&mut self, stages: Vec<StageProxy>) {
            let replies: Vec<_> = stages.iter().map(|stage| stage.deferred().apply(1)).collect();
            log!("{:?}", self.wait(replies));
            stages.iter().for_each(|stage| stage.after(millis(1)).rest());
        }
    );
    let run = run(|| {
        let adder = spawn(Adder(5));
        assert_eq!(StageProxy::from(adder).id(), adder.id());
        spawn(User {}).go(vec![adder.into(), spawn(Twice(adder.into())).into()]);
    });
    // Twice: 20 ms, and two calls of 21 ms.
    assert_eq!(run.log, ["62 [6, 11]", "78 Adder rested", "98 twice Adder rested"]);
}
