//! How large calls and replies are. The link takes 10 ms, and a microsecond for each byte.

use ges::ErrorKind;
use ges::prelude::*;

use crate::harness::*;

#[entity]
trait Disk {
    #[sync_network_method(size = 0, reply_size = blocks as usize * 4000)]
    fn load(&self, blocks: u8);
}

#[entity]
struct Store;

#[entity]
impl Disk for Store {
    fn load(&self, _: u8) {}
}

#[entity]
impl Store {
    const HEADER: usize = 500;

    #[sync_network_method]
    fn twice(&self, data: Vec<u8>) -> Vec<u8> {
        data.repeat(2)
    }

    #[sync_network_method(size = Self::HEADER + text.len() * copies, reply_size = |words| 1000 * words.len())]
    fn split(&self, text: String, (_, _): (u8, u8), copies: usize) -> Vec<String> {
        text.split(' ').map(str::to_owned).collect()
    }

    #[process(size = bytes)]
    fn note(&mut self, bytes: i32) {
        log!("noted");
    }
}

fn config() -> Config {
    crate::harness::config().network(Routed::new(line(&[10])))
}

#[test]
fn a_size_is_that_of_the_serialised_value_unless_the_method_states_one() {
    script!(
        Client {},
        fn go(&mut self, store: StoreProxy) {
            // A vector has its length in front, in two bytes here.
            store.twice(vec![1; 998]);
            log!("1000 there, 1998 back");
            store.split("one two three".into(), (0, 0), 100);
            log!("1800 there, 3000 back");
            DiskProxy::from(store).load(2);
            log!("0 there, 8000 back");
            store.timer(millis(1)).note(202);
        }
    );
    let run = run_with(config(), || spawn_on("a", Client {}).go(spawn_on("b", Store)));
    let times: Vec<_> = run.log.iter().map(|line| line.split(' ').next().unwrap()).collect();
    assert_eq!(times, ["22.998", "47.798", "75.798", "87"]);
}

#[test]
fn a_small_call_overtakes_a_large_one_and_neither_slows_the_other() {
    let run = run_with(config(), || {
        transfer('x', "a", "b", 0, 500);
        transfer('y', "a", "b", 1, 2);
    });
    assert_eq!(run.log, ["13 y", "510 x"]);
}

#[test]
fn a_size_that_cannot_be_ends_the_run() {
    script!(
        Client {},
        fn go(&mut self, store: StoreProxy) {
            store.note(-4);
        }
    );
    let (error, _) = failure_with(config(), || spawn_on("a", Client {}).go(spawn_on("b", Store)));
    assert!(error.to_string().contains("the stated size of a message is -4"), "{error}");
    for config in [config(), config().network(Flows::cm02(line(&[10])))] {
        let (error, _) = failure_with(config, || transfer('x', "a", "b", 0, u64::MAX / 1000));
        assert_eq!(error.kind(), ErrorKind::ClockOverflow);
    }
}
