//! Each attribute that takes a duration, and what its expression may use.

#![deny(unused_variables)]

use std::time::Duration;

use ges::prelude::*;

use crate::harness::*;

#[entity]
trait Medium {
    #[sync_network_method(duration = millis(bytes))]
    fn carry(&mut self, bytes: u64) -> Time;

    #[async_network_method(duration = span)]
    fn announce(&self, echo: EchoProxy, span: Duration) {
        echo.say("by default".into());
    }

    #[async_method(delay = millis(20), duration = span)]
    fn repeat(&self, echo: EchoProxy, span: Duration);
}

#[entity]
struct Disk;

#[entity]
impl Medium for Disk {
    fn carry(&mut self, _: u64) -> Time {
        now()
    }

    #[async_method(delay = millis(20), duration = span)]
    fn repeat(&self, echo: EchoProxy, span: Duration) {
        echo.say("repeated".into());
    }
}

#[entity]
impl Disk {
    const SEEK: Duration = millis(4);

    #[sync_network_method(duration = Self::SEEK + millis(1) * copies * text.len() as u32, size = 0, reply_size = 2000)]
    fn read(&self, text: String, (_, _): (u8, u8), copies: u32) -> Time {
        now()
    }

    #[sync_method(duration = span, delay = millis(20), reply = millis(30))]
    fn flush(&mut self, span: Duration) {
        ges::extend(millis(1));
    }

    #[async_method(delay = millis(20), duration = Self::SEEK)]
    fn write(&mut self, echo: EchoProxy) {
        echo.say("written".into());
    }
}

script!(
    Reader {},
    fn go(&mut self, disk: DiskProxy) {
        log!("began at {}", disk.read("abc".into(), (0, 0), 2).as_nanos() / 1_000_000);
    }
);

#[test]
fn a_reply_leaves_at_the_end() {
    assert_eq!(run(|| spawn(Reader {}).go(spawn(Disk))).log, [format!("{} began at 10", 10 + 4 + 2 * 3 + 10)]);
}

#[test]
fn a_reply_keeps_its_stated_size() {
    for config in [config().network(Routed::new(line(&[10]))), config().network(Flows::cm02(line(&[10])))] {
        let run: Run<()> = run_with(config, || spawn_on("a", Reader {}).go(spawn_on("b", Disk)));
        // The link takes 2 ms for the 2,000 bytes.
        assert_eq!(run.log, [format!("{} began at 10", 10 + 4 + 2 * 3 + 10 + 2)]);
    }
}

#[test]
fn a_duration_adds_to_fixed_delays() {
    script!(
        Writer {},
        fn go(&mut self, disk: DiskProxy, echo: EchoProxy) {
            disk.write(echo);
            disk.flush(millis(7));
            log!("flushed");
        }
    );
    let run: Run<()> = run(|| spawn(Writer {}).go(spawn(Disk), spawn(Echo)));
    assert_eq!(run.log, [format!("{} written", 20 + 4 + 10), format!("{} flushed", 20 + 7 + 1 + 30)]);
}

#[test]
fn an_interface_states_the_durations_of_its_methods() {
    script!(
        User {},
        fn go(&mut self, medium: MediumProxy, echo: EchoProxy) {
            medium.announce(echo, millis(3));
            medium.repeat(echo, millis(5));
            assert_eq!(self.wait(medium.deferred().carry(100)), ms(10));
            log!("carried");
        }
    );
    let run: Run<()> = run(|| spawn(User {}).go(spawn(Disk).into(), spawn(Echo)));
    assert_eq!(run.log, ["23 by default", "35 repeated", "120 carried"]);
}
