//! A `Shared` has one copy in a process and one in a checkpoint.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use ges::Shared;
use ges::prelude::*;
use ges_runtime::ConfigInternals;
use ges_runtime::cluster::in_memory;
use serde::{Deserialize, Serialize};

use crate::harness::*;

const BYTES: usize = 1 << 20;

#[entity]
struct Forwarder {
    peers: Roster<ForwarderProxy>,
    table: Shared<String>,
    sum: u64,
}

#[entity]
impl Forwarder {
    #[async_network_method]
    fn forward(&mut self, table: Shared<String>, left: u8) {
        self.delay(micros(rng().random_range(1..5000)));
        self.sum += u64::from(table.as_bytes()[BYTES - 1]);
        self.table = table.clone();
        if left > 1 {
            self.peers.choose().forward(table, left - 1);
        }
    }
}

/// Each test has a table of its own letter, so that none finds the table of another.
fn forwarders(letter: &str) {
    let table = Shared::new(letter.repeat(BYTES));
    let all = spawn_many(1000, |_, peers| Forwarder { peers, table: table.clone(), sum: 0 });
    all.iter().take(100).for_each(|forwarder| forwarder.forward(table.clone(), 5));
}

#[track_caller]
fn assert_one_copy(outcome: &Outcome, letter: u8) {
    let all = Vec::from_iter(outcome.entities::<Forwarder>().map(|(_, forwarder)| forwarder));
    assert_eq!(BTreeSet::from_iter(all.iter().map(|forwarder| forwarder.table.as_ptr())).len(), 1);
    assert_eq!((all.len(), all.iter().map(|it| it.sum).sum()), (1000, 100 * 5 * u64::from(letter)));
}

#[test]
fn a_thousand_entities_have_one_copy_in_every_way() {
    let _limit = time_limit();
    let digests = ways().into_iter().map(|way| {
        let mut sim = Simulation::new(way.apply_to(config())).unwrap();
        sim.setup(|| forwarders("a")).unwrap();
        let outcome = sim.run().unwrap();
        assert_one_copy(&outcome, b'a');
        outcome.digest()
    });
    assert_eq!(BTreeSet::from_iter(digests).len(), 1);
}

/// Saves a run in which some calls are suspended and others are on their way.
fn save(config: Config, letter: &str, path: &std::path::Path) {
    let mut sim = Simulation::new(config.cores(2).journals(true)).unwrap();
    sim.setup(|| forwarders(letter)).unwrap();
    sim.run_until(ms(26)).unwrap();
    sim.checkpoint(path).unwrap();
}

#[test]
fn a_checkpoint_has_one_copy_whatever_the_ranks_that_write_it() {
    let (_limit, path) = (time_limit(), &scratch());
    for ranks in [1, 3] {
        std::thread::scope(|scope| {
            for wire in in_memory(ranks, 1, None) {
                scope.spawn(move || save(if ranks > 1 { config().wire(wire) } else { config() }, "b", path));
            }
        });
        let size = std::fs::metadata(path).unwrap().len() as usize;
        assert!((BYTES..BYTES + 400_000).contains(&size), "{size}");
        // The first run and its table are gone, so this one reads the table from the file.
        assert_one_copy(&Simulation::restore(config().cores(3), path).unwrap().run().unwrap(), b'b');
    }
}

static BLOCKS: AtomicI64 = AtomicI64::new(0);

/// It counts the blocks that are alive.
#[derive(Serialize, Deserialize)]
#[serde(from = "(u64,)")]
struct Block(u64, #[serde(skip)] ());

impl From<(u64,)> for Block {
    fn from((height,): (u64,)) -> Self {
        BLOCKS.fetch_add(1, SeqCst);
        Self(height, ())
    }
}

impl Drop for Block {
    fn drop(&mut self) {
        BLOCKS.fetch_sub(1, SeqCst);
    }
}

#[test]
fn data_that_is_made_during_a_run_lives_as_long_as_a_journal_needs_it_and_no_longer() {
    script!(
        Miner { most_alive: i64 },
        fn go(&mut self, checker: MinerProxy) {
            checker.verify(Shared::new(Shared::new(Block::from((now().as_nanos(),)))));
        },
        #[async_network_method]
        fn verify(&mut self, block: Shared<Shared<Block>>) {
            let height = block.0;
            // Only the journal has the block while the call is suspended.
            drop(block);
            self.delay(micros(500));
            count("blocks", u64::from(height + 10_500_000 == now().as_nanos()));
        }
    );
    let _limit = time_limit();
    let mut sim = Simulation::new(config().cores(2).placement(Placement::Shuffle).until(ms(2010))).unwrap();
    sim.setup(|| spawn(Miner::default()).every(millis(1)).go(spawn(Miner::default()))).unwrap();
    sim.run_until(ms(2000)).unwrap();
    // Ten are on their way, and a journal of 896 bytes has fewer than 30 calls.
    assert!(BLOCKS.load(SeqCst) < 100, "{BLOCKS:?}");
    let outcome = sim.run().unwrap();
    assert_eq!((outcome.metrics().counter("blocks"), BLOCKS.load(SeqCst)), (2000, 0));
}

#[test]
fn it_is_its_data_to_json_and_eight_bytes_to_the_network() {
    let table = Shared::new(vec![1_u8, 2]);
    assert_eq!(serde_json::to_string(&table).unwrap(), "[1,2]");
    assert_eq!(serde_json::from_str::<Shared<Vec<u8>>>("[1,2]").unwrap(), table);

    script!(Mirror { copy: Shared<Vec<u8>> }, fn go(&mut self, to: MirrorProxy) { to.take(Shared::new(vec![1; 9999])) },
        #[async_network_method]
        fn take(&mut self, copy: Shared<Vec<u8>>) { self.copy = copy });
    let setup = || spawn_on("a", Mirror::default()).go(spawn_on("b", Mirror::default()));
    assert_eq!(run_with(config().network(Routed::new(line(&[1]))), setup).outcome.end_time(), ms(1) + micros(8));

    let digest = |byte| run(|| spawn(Mirror { copy: Shared::new(vec![byte]) })).outcome.digest();
    assert_ne!(digest(1), digest(2));
}

#[test]
fn a_resumer_passes_it_on_without_a_copy_even_if_it_is_a_hash_table() {
    type Table = Shared<std::collections::HashMap<u32, u64>>;
    script!(
        Librarian { table: Table },
        fn go(&mut self, resumer: Resumer<Table>) {
            resumer.resume(self.table.clone());
            self.delay(millis(200));
        }
    );
    script!(
        Borrower {},
        fn go(&mut self, librarian: LibrarianProxy) {
            let (resumer, reply) = suspension();
            librarian.go(resumer);
            let table: Table = self.wait(reply);
            (0..20).for_each(|_| self.delay(millis(10)));
            count("sum", table[&1]);
        }
    );
    let run = run(|| {
        let librarian = spawn(Librarian { table: Shared::new((0..5000).map(|key| (key, u64::MAX >> 8)).collect()) });
        (0..50).for_each(|_| spawn(Borrower {}).go(librarian));
    });
    assert_eq!(run.outcome.metrics().counter("sum"), 50 * (u64::MAX >> 8));
    // The checkpoint is from halfway, and 50 copies of 50 kB would be in it.
    assert!(std::fs::metadata(scratch()).unwrap().len() < 500_000);
}

#[test]
fn data_that_another_process_could_not_read_is_refused_when_it_is_saved() {
    #[derive(Serialize, Deserialize)]
    struct Atlas {
        #[serde(skip_serializing_if = "Vec::is_empty")]
        pages: Vec<u8>,
    }
    #[entity]
    struct Navigator(Shared<Vec<Shared<Atlas>>>);
    let mut sim = Simulation::new(config()).unwrap();
    sim.setup(|| spawn(Navigator(vec![Atlas { pages: Vec::new() }.into()].into()))).unwrap();
    let error = sim.checkpoint(scratch()).unwrap_err().to_string();
    assert!(error.contains("Navigator#1") && error.contains("`Atlas::pages`"), "{error}");
}

#[test]
fn data_that_only_a_journal_keeps_counts_against_the_budget() {
    script!(
        Hoarder {},
        fn go(&mut self) {
            self.proxy().every(millis(1)).make();
            self.delay(secs(10));
        },
        #[process]
        fn make(&mut self) {
            self.proxy().take(Shared::new(now().to_string().repeat(10_000)));
        },
        #[async_network_method]
        fn take(&mut self, _data: Shared<String>) {}
    );
    // The calls themselves take about 20 kB, and their data 10 MB.
    let mut sim = Simulation::new(config().journals(true).journal_budget(1 << 20).until(ms(200))).unwrap();
    sim.setup(|| spawn(Hoarder {}).go()).unwrap();
    assert!(sim.run().unwrap().warnings().concat().contains("`Config::journal_budget`"));
}
