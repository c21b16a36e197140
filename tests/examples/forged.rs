//! Checkpoints whose checksums are right, and whose parts do not fit together.

#[expect(dead_code, reason = "only its entities and its network are needed")]
#[path = "../behaviour/stored/model.rs"]
mod model;

use ges::{ErrorKind, Simulation};

const STORED: &[u8] = include_bytes!("../behaviour/stored/format-1.ckpt");
/// The signature and the version.
const START: usize = 20;

// The blocks of that file, by position.
const NOTES: usize = 0;
const SETUP: usize = 1;
const WORLD: usize = 2;
const ROLL: usize = 3;
const ENTITIES: usize = 4;
const STRAYS: usize = 5;
const FLOWS: usize = 6;

/// A copy of a checkpoint, with a change to the bytes of one block.
fn forge(stored: &[u8], block: usize, change: impl Fn(&mut Vec<u8>)) -> std::path::PathBuf {
    let (mut file, mut rest, mut sum) = (stored[..START].to_vec(), &stored[START..], crc32fast::Hasher::new());
    sum.update(&file);
    for at in 0.. {
        let Some(head) = rest.split_off(..9) else { break };
        let length = u64::from_le_bytes(head[1..].try_into().unwrap()) as usize;
        let mut bytes = rest.split_off(..length + 4).unwrap()[..length].to_vec();
        if at == block {
            change(&mut bytes);
        }
        let whole = [&head[..1], &(bytes.len() as u64).to_le_bytes(), &bytes].concat();
        sum.update(&whole);
        file.extend(whole.into_iter().chain(sum.clone().finalize().to_le_bytes()));
    }
    let path = crate::scratch(&format!("forged-{:?}.ckpt", std::thread::current().id()));
    std::fs::write(&path, file).unwrap();
    path
}

fn restore(cores: usize, block: usize, change: impl Fn(&mut Vec<u8>)) -> ges::Result<Simulation> {
    Simulation::restore(model::config().cores(cores), forge(STORED, block, change))
}

#[track_caller]
fn assert_refused(block: usize, change: impl Fn(&mut Vec<u8>)) {
    for cores in [1, 2] {
        let error = restore(cores, block, &change).unwrap_err();
        assert!(error.kind() == ErrorKind::Input && error.to_string().contains("do not fit together"), "{error}");
    }
}

/// The position of the only such run of bytes.
fn find(bytes: &[u8], wanted: &[u8]) -> usize {
    let found = Vec::from_iter((0..bytes.len()).filter(|&at| bytes[at..].starts_with(wanted)));
    assert_eq!(found.len(), 1);
    found[0]
}

#[test]
fn the_roll_and_the_entities_must_agree() {
    assert!(restore(2, ROLL, |_| ()).is_ok());
    // 2^42 as a varint. A directory up to that number would take 16 TiB.
    assert_refused(ROLL, |roll| _ = roll.splice(..1, [0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 1]));
    assert_refused(ROLL, |roll| roll.extend_from_within(..4));
    assert_refused(ENTITIES, Vec::clear);
    // A record has its id and its length, and then its id again.
    assert_refused(ENTITIES, |records| records[16] = 100);
    assert_refused(ENTITIES, |records| (records[0], records[16]) = (100, 100));
}

#[test]
fn a_part_that_is_cut_off_is_blamed_on_the_file() {
    for block in [SETUP, WORLD, ENTITIES, FLOWS] {
        assert_refused(block, |bytes| _ = bytes.pop());
    }
    assert_refused(STRAYS, |events| events.truncate(39));
}

#[test]
fn hosts_must_be_those_of_the_network() {
    // The hosts of the numbers 0 to 5: two harbours, and three ships on `h2`.
    assert_refused(WORLD, |world| {
        let at = find(world, &[6, 0, 0, 1, 2, 2, 2]);
        world[at + 6] = 3;
    });
}

#[test]
fn the_state_of_the_solver_must_be_whole() {
    // The last byte is the entrant of the last leaf of its tournament.
    assert_refused(FLOWS, |flows| *flows.last_mut().unwrap() ^= 1);
    // The flow with the ticket 1, from `h2` to `h0` over two links.
    assert_refused(FLOWS, |flows| {
        let at = find(flows, &[1, 1, 2, 0, 2, 5, 2]);
        flows[at + 2] = 3;
    });
}

#[test]
fn the_tickets_and_the_clock_of_the_flows_must_agree() {
    assert_refused(FLOWS, |flows| {
        let at = find(flows, &[1, 1, 2, 0, 2, 5, 2]);
        flows[at + 1] = 80;
    });
    // The clock is a varint of five bytes and a float. This puts the origin that follows after it.
    assert_refused(FLOWS, |flows| flows[5 + 8 + 4] = 0x6e);
}

#[test]
fn a_timer_must_have_its_target() {
    // The seventh byte of the fifth word is the kind of this call, which has no token.
    assert_refused(STRAYS, |events| events[38] = 4);
}

#[test]
fn the_notes_cannot_name_a_file_to_write() {
    let folder = crate::folder("forged-notes");
    crate::succeed_in(&folder, "quickstart --seed 12345 --until 1s --checkpoint run.ckpt");
    let forged = forge(&std::fs::read(folder.join("run.ckpt")).unwrap(), NOTES, |notes| {
        let at = find(notes, b"--seed=12345");
        notes[at..][..12].copy_from_slice(b"--log=my.txt");
    });
    std::fs::rename(forged, folder.join("run.ckpt")).unwrap();
    let (status, _, error) = crate::execute_in(&folder, "quickstart --restore run.ckpt");
    assert!(error.contains("no checkpoint keeps a flag such as \"--log=my.txt\""), "{error}");
    assert_eq!((status, folder.join("my.txt").exists()), (2, false));
}
