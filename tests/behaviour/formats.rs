//! Types that are written for JSON survive moves, rollbacks and checkpoints. What cannot is refused when it is saved.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::IpAddr;

use ges::ErrorKind;
use ges::prelude::*;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::harness::*;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
enum Key {
    Number(u64),
    Name(String),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type")]
enum Role {
    #[default]
    Idle,
    Leader {
        term: u64,
        address: IpAddr,
        id: Uuid,
        since: Time,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "t", content = "c")]
enum Order {
    Put { key: Key },
    Stop(u8),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Record {
    #[serde(flatten)]
    rest: BTreeMap<String, f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Sparse {
    #[serde(skip_serializing_if = "Option::is_none")]
    note: Option<u8>,
    last: u8,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Index {
    counts: HashMap<u32, HashSet<u32>>,
}

/// Sends a value through a field, a loop's argument, a call, a reply, a repeated call, a timer and a resumer.
macro_rules! survives {
    ($($test:ident: $entity:ident $proxy:ident, $ty:ty = $value:expr;)*) => {$(
        #[entity]
        struct $entity {
            // The probe of a type must get past these two.
            id: (Uuid, Option<$ty>),
            seen: Vec<$ty>,
            permits: Semaphore,
        }

        #[entity]
        impl $entity {
            #[process]
            fn go(&mut self, peer: $proxy, value: $ty) {
                while self.seen.len() < 40 {
                    let _permit = self.wait(self.permits.acquire());
                    let (resumer, reply) = suspension();
                    let echoed = self.wait(peer.deferred().echo(value.clone(), resumer));
                    let resumed = self.wait(reply);
                    self.seen.extend([echoed, resumed]);
                    self.proxy().timer(millis(1)).keep(value.clone()).cancel();
                    self.proxy().every(millis(1)).keep(value.clone());
                }
            }

            #[sync_network_method]
            fn echo(&self, value: $ty, resumer: Resumer<$ty>) -> $ty {
                resumer.resume(value.clone());
                value
            }

            #[process]
            fn keep(&mut self, value: $ty) {
                self.id.1 = Some(value);
                last_round();
            }
        }

        #[test]
        fn $test() {
            let make = |_, _| $entity { id: (Uuid::from_u128(7), None), seen: Vec::new(), permits: Semaphore::new(1) };
            let run = run(|| {
                let pair = spawn_many(2, make);
                (0..2).for_each(|at| pair.at(at).go(pair.at(1 - at), $value));
                pair.at(0)
            });
            let entity = run.outcome.entity(run.handles);
            assert_eq!((&entity.seen, &entity.id.1), (&vec![$value; 40], &Some($value)));
        }
    )*};
}

survives! {
    untagged_enums: KeyKeeper KeyKeeperProxy, [Key; 2] = [Key::Number(7), Key::Name("7".into())];
    internally_tagged_enums: RoleKeeper RoleKeeperProxy, Role =
        Role::Leader { term: 3, address: [10, 0, 0, 1].into(), id: Uuid::from_u128(9), since: ms(4) };
    adjacently_tagged_enums: OrderKeeper OrderKeeperProxy, (Order, Order) = (Order::Put { key: Key::Number(1) }, Order::Stop(2));
    flattened_fields: RecordKeeper RecordKeeperProxy, Record = Record { rest: [("x".into(), f64::INFINITY)].into() };
    fields_that_are_left_out_when_empty: SparseKeeper SparseKeeperProxy, Sparse = Sparse { note: None, last: 5 };
    nested_hash_tables: IndexKeeper IndexKeeperProxy, Index = Index { counts: (0..9).map(|key| (key, (0..key).collect())).collect() };
}

#[test]
fn an_untagged_argument_takes_only_its_own_bytes_on_the_network() {
    script!(
        Sender {},
        fn go(&mut self, to: SenderProxy) {
            to.take(Key::Name("x".repeat(99)))
        },
        #[async_network_method]
        fn take(&self, _key: Key) {}
    );
    let run =
        run_with(config().network(Routed::new(line(&[1]))), || spawn_on("a", Sender {}).go(spawn_on("b", Sender {})));
    // A length and 99 letters, at 1 MB/s.
    assert_eq!(run.outcome.end_time(), ms(1) + micros(100));
}

/// The error of a second checkpoint, after `spoil`. The first must still restore.
fn refusal(spoil: impl FnOnce()) -> String {
    let _limit = time_limit();
    let mut sim = Simulation::new(config().journals(true)).unwrap();
    sim.setup(|| spawn(Echo)).unwrap();
    sim.checkpoint(scratch()).unwrap();
    sim.setup(spoil).unwrap();
    sim.run_until(ms(5)).unwrap();
    let error = sim.checkpoint(scratch()).unwrap_err();
    assert!(error.kind() == ErrorKind::Checkpoint && error.remedy().is_some(), "{error}");
    assert_eq!(Simulation::restore(config(), scratch()).unwrap().run().unwrap().entity_count(), 1);
    assert_eq!(sim.run().unwrap().entity_count(), 2);
    error.to_string()
}

#[test]
fn what_would_not_restore_is_refused_with_its_field_and_the_last_file_stays() {
    #[derive(Default, Serialize, Deserialize)]
    struct Limits {
        #[serde(skip_serializing_if = "Vec::is_empty")]
        queues: Vec<u8>,
    }
    script!(Limiter { limits: Limits }, fn go(&mut self) {});
    let error = refusal(|| _ = spawn(Limiter::default()));
    assert!(
        error.contains("Limiter#2") && error.contains("`Limiter::limits.queues` could not be read back"),
        "{error}"
    );

    #[derive(Serialize, Deserialize)]
    #[serde(untagged)]
    enum Amount {
        Real(f64),
        Whole(u64),
    }
    #[derive(Serialize, Deserialize)]
    struct Account {
        balance: Amount,
    }
    #[entity]
    struct Teller {
        account: Account,
    }
    let error = refusal(|| _ = spawn(Teller { account: Account { balance: Amount::Whole(u64::MAX) } }));
    assert!(error.contains("`Teller::account.balance` comes back from serde with another value"), "{error}");

    script!(Limited {}, fn go(&mut self, _limits: Limits) {});
    let error = refusal(|| spawn(Limited {}).after(secs(1)).go(Limits::default()));
    assert!(error.contains("Limited#2.go") && error.contains("`Limits::queues`"), "{error}");
}

#[test]
fn a_suspended_call_that_would_not_replay_is_refused() {
    script!(
        Gossiper {},
        fn go(&mut self) {
            for peer in HashSet::<u64>::from_iter(0..50) {
                self.delay(micros(200 + peer));
            }
        }
    );
    let error = refusal(|| spawn(Gossiper {}).go());
    assert!(error.contains("Gossiper#2.go") && error.contains("HashSet"), "{error}");
}

#[test]
fn an_error_of_a_serialize_keeps_its_message_and_gets_its_field() {
    #[derive(Serialize, Deserialize)]
    enum Phase {
        #[serde(skip)]
        Scratch,
    }
    #[entity]
    struct Drafter {
        phases: Vec<Phase>,
    }
    let mut sim = Simulation::new(config()).unwrap();
    sim.setup(|| spawn(Drafter { phases: vec![Phase::Scratch] })).unwrap();
    let error = sim.run().unwrap_err().to_string();
    assert!(error.contains("`Drafter::phases` could not be written") && error.contains("Phase::Scratch"), "{error}");
}
