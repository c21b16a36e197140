//! What the attributes generate. `tests/compile_fail` has what they refuse.

use std::collections::{BTreeSet, HashMap, HashSet};

use ges::prelude::*;

use crate::harness::*;

#[deny(clippy::pedantic, clippy::nursery, missing_docs, unused, unsafe_code, unused_qualifications)]
#[allow(clippy::redundant_pub_crate, dead_code, non_upper_case_globals)]
#[no_implicit_prelude]
mod hostile {
    struct Option;
    struct Result;
    struct Some;
    struct Ok;
    struct Send;
    struct Default;
    struct Mode;
    mod core {}
    mod std {}
    mod serde {}
    mod ges {}
    const args: () = ();
    const entity: () = ();

    /// A keyword for a name.
    #[::ges::entity]
    pub struct r#Type {
        /// So is this.
        #[entity(volatile)]
        pub r#fn: u32,
    }

    #[::ges::entity]
    impl r#Type {
        /// And this.
        #[::ges::sync_network_method]
        pub fn r#match(&mut self, r#in: u32, _: u8, _unused: u8, (a, b): (u32, u32)) -> u32 {
            self.r#fn += r#in + a + b;
            self.r#fn
        }

        /// Loops.
        #[::ges::process]
        pub fn r#loop(&mut self, mut left: u32, _idle: u8) {
            while left > 0 {
                left -= self.r#match(1, 0, 0, (0, 0)).min_one();
            }
        }
    }

    trait MinOne {
        fn min_one(self) -> u32;
    }

    impl MinOne for u32 {
        fn min_one(self) -> u32 {
            ::core::cmp::min(self, 1)
        }
    }
}

#[test]
fn generated_code_does_not_depend_on_the_names_around_it() {
    let run = run(|| Some(spawn(hostile::Type { r#fn: 0 })).inspect(|entity| entity.r#loop(3, 0)).unwrap());
    assert_eq!(run.outcome.entity(run.handles).r#fn, 3);
}

#[test]
fn a_users_method_names_win_whatever_their_receivers() {
    #[entity]
    #[derive(serde::Serialize)]
    struct Usurper;
    #[entity]
    impl Usurper {
        fn delay(&self) -> u32 {
            1
        }
        #[sync_network_method]
        fn wait(&self, x: u32) -> u32 {
            x
        }
        fn proxy(&mut self) -> u32 {
            3
        }
        #[sync_network_method]
        fn after(&mut self) -> u32 {
            4
        }
        #[async_network_method]
        fn id(&mut self) {
            log!("id");
        }
        #[process]
        fn go(&mut self, other: UsurperProxy) {
            log!("{} {} {} {}", self.delay(), self.wait(2), self.proxy(), other.after());
            ges::delay(self, millis(5));
            log!("{}", ges::wait(self, other.deferred().wait(5)));
            Proxy::after(ges::proxy_of(self), millis(1)).id();
        }
    }
    assert_eq!(run(|| spawn(Usurper).go(spawn(Usurper))).log, ["20 1 2 3 4", "45 5", "46 id"]);
}

#[entity]
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Spread(u32);

mod one {
    use super::{Spread, SpreadProxy};

    #[ges::entity]
    impl Spread {
        #[ges::async_network_method]
        pub(super) fn absorb(&mut self, others: Vec<Self>) {
            self.0 += others.iter().map(|other| other.0).sum::<u32>();
        }
    }
}

mod two {
    #[ges::entity]
    impl super::Spread {
        #[cfg(test)]
        #[ges::async_network_method]
        pub fn double(&mut self) {
            self.0 *= 2;
        }

        #[cfg(not(test))]
        #[ges::async_network_method]
        pub fn double(&mut self, _: NoSuchType) {}
    }
}

#[test]
fn blocks_may_be_in_several_modules_and_keep_their_cfgs() {
    let run = run(|| {
        let spread = spawn(Spread(1));
        spread.absorb(vec![Spread(2), Spread(3)]);
        spread.double();
        spread
    });
    assert_eq!(run.outcome.entity(run.handles), &Spread(12));
}

#[test]
fn a_proxy_is_a_plain_value() {
    let [a, b] = run(|| [spawn(Echo), spawn(Echo)]).handles;
    assert_eq!((HashSet::from([a, b, a]).len(), BTreeSet::from([b, a]).first()), (2, Some(&a)));
    assert_eq!(format!("{b:?}"), "EchoProxy(#2)");
    assert_eq!(serde_json::from_str::<EchoProxy>(&serde_json::to_string(&b).unwrap()).unwrap(), b);
}

#[test]
fn the_order_of_an_unordered_field_does_not_reach_the_digest() {
    script!(Index { #[entity(unordered)] map: HashMap<u32, HashSet<u32>> }, fn go(&mut self, keys: u32) {
        for key in 0..keys {
            self.map.entry(key % 7).or_default().insert(key);
            self.delay(millis(10));
        }
    });
    let run = run(|| Some(spawn(Index::default())).inspect(|index| index.go(50)).unwrap());
    assert_eq!(run.outcome.entity(run.handles).map[&0].len(), 8);
}
