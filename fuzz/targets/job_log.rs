//! Reads a file as the examples do: as a job log, as a workload of Batsim, and as a table of transfers.

#![no_main]
#![allow(dead_code, reason = "the examples use the rest of their modules")]

#[path = "../../examples/batch/batsim/mod.rs"]
mod batsim;
#[path = "../../examples/batch/lines.rs"]
mod lines;
#[path = "../../examples/batch/log.rs"]
mod log;
#[path = "../../examples/batch/swf/mod.rs"]
mod swf;
#[path = "../../examples/transfers/table.rs"]
mod table;

use table::{Numbers, Row, Table};

struct Transfer;

impl Row for Transfer {
    const COLUMNS: &[&str] = &["src", "dst", "start_s", "bytes"];

    fn parse(fields: &[&str], numbers: Numbers) -> Result<Self, String> {
        numbers.start(fields[2])?;
        numbers.whole("bytes", fields[3]).map(|_| Self)
    }
}

const FIRST_INPUTS: [&str; 3] = [
    "; MaxProcs: 8\n1 0 0 10 2 -1 -1 2 20 -1 1 1 1 1 1 1 -1 -1\n2 5,5 0 10 4 -1 -1 4 20 -1 2 1 1 1 1 1 1 30\n",
    r#"{"nb_res":4,"jobs":[{"id":"a","subtime":1,"res":2,"walltime":9,"profile":"s"}],
        "profiles":{"d":{"type":"delay","delay":2,"ret":0},"s":{"type":"composed","repeat":3,"seq":["d","d"]}}}"#,
    "src;dst;start_s;bytes\nh0;h1;0,5;1000\n",
];

libfuzzer_sys::fuzz_target!(init: FIRST_INPUTS.iter().for_each(|text| ges_fuzz::add_to_corpus(text.as_bytes())), |input: &[u8]| {
    let path = ges_fuzz::file_with(input);
    drop(log::Log::read(&path, None));
    drop(Table::<Transfer>::read(&path));
});
