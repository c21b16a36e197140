//! Calls with delays of their own. These count in the lookahead of every model in the program, so they have a test
//! program to themselves.

#[expect(dead_code, unused_macros, unused_imports, reason = "the harness is written for the larger suite")]
#[path = "behaviour/harness.rs"]
mod harness;

use ges::prelude::*;
use harness::*;

#[entity]
struct Disk;

#[entity]
impl Disk {
    const SEEK: std::time::Duration = millis(4);

    #[sync_method(delay = Self::SEEK, reply = millis(2))]
    fn read(&self) {
        log!("read");
    }

    #[sync_method(delay = millis(30))]
    fn sync(&self) {}

    #[async_method(delay = millis(3))]
    fn write(&self) {
        log!("write");
    }

    #[process]
    fn work(&mut self, disk: DiskProxy, echo: EchoProxy) {
        disk.write();
        disk.read();
        log!("has read");
        disk.sync();
        log!("has synced");
        echo.say("over the network".into());
        self.proxy().write();
    }
}

fn setup() {
    spawn(Disk).work(spawn(Disk), spawn(Echo));
}

#[test]
fn a_fixed_delay_takes_the_place_of_the_networks_and_counts_in_the_lookahead() {
    let run = run(setup);
    assert_eq!(run.log, ["3 write", "4 read", "6 has read", "66 has synced", "66 write", "76 over the network"]);
    assert_eq!(run.outcome.lookahead().to_string(), "2ms, limited by the fixed delay of `Disk::read`");
}

#[test]
fn the_networks_faults_do_not_touch_it() {
    let run = run_with(config().loss(1.0).jitter(secs(1)), setup);
    assert_eq!(run.log, ["3 write", "4 read", "6 has read", "66 has synced", "66 write"]);
}
