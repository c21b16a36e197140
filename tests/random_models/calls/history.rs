//! What the entities of a program observe, in the one form that the engine's run and the reference both give.

use std::collections::BTreeMap;

use ges::LogLine;

use super::program::Script;

#[derive(Debug, PartialEq)]
pub struct Line {
    pub nanos: u64,
    pub entity: u64,
    pub text: String,
}

impl From<&LogLine> for Line {
    fn from(line: &LogLine) -> Self {
        let entity = line.entity().expect("set-up logs nothing").as_u64();
        Self { nanos: line.time().as_nanos(), entity, text: line.text().to_owned() }
    }
}

/// The line that is logged before each op of a script, and at its end.
pub fn saw(script: &Script, position: usize, seen: u64) -> String {
    format!("script {} op {position} saw {seen:x}", script.label)
}

pub fn spawned(number: u64, id: u64) -> String {
    format!("spawn {number} is {id}")
}

/// The ids of the entities made at run time, by their creator and its count of spawns.
///
/// These hashes are all that the reference takes from the engine. They only break ties.
pub type Ids = BTreeMap<(u64, u64), u64>;

pub fn ids_in(history: &[Line]) -> Ids {
    let parse = |line: &Line| {
        let (number, id) = line.text.strip_prefix("spawn ")?.split_once(" is ")?;
        Some(((line.entity, number.parse().ok()?), id.parse().ok()?))
    };
    history.iter().filter_map(parse).collect()
}
