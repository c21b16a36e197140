//! The CSV of transfers, in and out.

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use csv::{ReaderBuilder, StringRecord, Trim, Writer};
use ges::prelude::*;
use ges::{Error, Result};

const COLUMNS: [&str; 4] = ["src", "dst", "start_s", "bytes"];
const FINISH: &str = "finish_s";

#[derive(Clone, Copy)]
pub struct Transfer {
    pub src: Host,
    pub dst: Host,
    pub start: Duration,
    pub bytes: u64,
}

pub struct Table {
    header: StringRecord,
    /// Each as it was written, with any further columns, and as it was understood.
    rows: Vec<(StringRecord, Transfer)>,
}

impl Table {
    /// The columns may come in any order, among others, and be separated by commas, semicolons or tabs.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&ges::read_text(path)?).map_err(|cause| Error::input(format!("{}: {cause}", path.display())))
    }

    fn parse(text: &str) -> Result<Self, String> {
        let [commas, others @ ..] = b",;\t".map(|separator| find_header(text, separator));
        let (header, records) = others.into_iter().fold(commas, |a, b| if named(&b.0) > named(&a.0) { b } else { a });
        let find = |name: &str| {
            column(&header, name)
                .ok_or_else(|| format!("no column is named `{name}`; the first line must name {}", COLUMNS.join(", ")))
        };
        let [src, dst, start, bytes] = COLUMNS.map(find);
        let columns = [src?, dst?, start?, bytes?];
        let parse_row = |record: StringRecord| {
            let line = record.position().map_or(0, |at| {
                let rest = &text[at.byte() as usize..];
                at.line() as usize + rest.len() - rest.trim_start_matches('\n').len()
            });
            if record.iter().skip(header.len()).any(|field| !field.is_empty()) {
                return Err(format!("line {line}: it has {} fields, and the header {}", record.len(), header.len()));
            }
            let transfer = parse_transfer(columns.map(|column| record.get(column).unwrap_or("")));
            Ok((record, transfer.map_err(|cause| format!("line {line}: {cause}"))?))
        };
        let rows = records.filter(|record| !is_remark(record, &columns)).map(parse_row).collect::<Result<_, _>>()?;
        Ok(Self { header, rows })
    }

    /// Twenty transfers of 1 to 100 MB, between random hosts, in the first second.
    pub fn invent() -> Self {
        let hosts = hosts();
        let row = |_| {
            let [src, dst] = [(); 2].map(|()| hosts[rng().random_range(0..hosts.len())]);
            let (start, bytes) = (millis(rng().random_range(0..1000)), rng().random_range(1..=100) * 1_000_000);
            let fields = [src.name(), dst.name(), start.as_secs_f64().to_string(), bytes.to_string()];
            (fields.iter().collect(), Transfer { src, dst, start, bytes })
        };
        Self { header: COLUMNS.iter().collect(), rows: (0..20).map(row).collect() }
    }

    pub fn transfers(&self) -> impl Iterator<Item = Transfer> {
        self.rows.iter().map(|(_, transfer)| *transfer)
    }

    /// Writes the rows with `finish_s` last, in place of any that they had. It is empty for one that has not arrived.
    pub fn write(&self, arrivals: impl Iterator<Item = (usize, Time)>, out: &mut dyn Write) -> io::Result<()> {
        let mut finishes = vec![String::new(); self.rows.len()];
        for (row, time) in arrivals {
            finishes[row] = time.to_string().trim_end_matches(" s").to_owned();
        }
        let kept: Vec<_> = (0..self.header.len()).filter(|&at| !self.header[at].eq_ignore_ascii_case(FINISH)).collect();
        let (records, mut writer) = (self.rows.iter().map(|(record, _)| record), Writer::from_writer(out));
        for (record, finish) in [(&self.header, FINISH.to_owned())].into_iter().chain(records.zip(finishes)) {
            let fields = kept.iter().map(|&at| as_text(record.get(at).unwrap_or(""))).chain([finish]);
            writer.write_record(fields).map_err(|error| match error.into_kind() {
                csv::ErrorKind::Io(error) => error,
                other => io::Error::other(format!("{other:?}")),
            })?;
        }
        writer.flush()
    }
}

fn column(header: &StringRecord, name: &str) -> Option<usize> {
    header.iter().position(|field| field.eq_ignore_ascii_case(name))
}

/// How many of our columns a line names.
fn named(header: &StringRecord) -> usize {
    COLUMNS.iter().filter(|name| column(header, name).is_some()).count()
}

/// The first line that names several columns, which may come after a title, and the lines after it.
fn find_header(text: &str, separator: u8) -> (StringRecord, impl Iterator<Item = StringRecord>) {
    let mut options = ReaderBuilder::new();
    let reader =
        options.delimiter(separator).has_headers(false).flexible(true).trim(Trim::All).from_reader(text.as_bytes());
    // With these options, text in memory gives no errors.
    let mut records = reader.into_records().map_while(Result::ok);
    (records.by_ref().take(20).find(|header| named(header) > 1).unwrap_or_default(), records)
}

/// An empty row, or a comment.
fn is_remark(record: &StringRecord, columns: &[usize; 4]) -> bool {
    let has_bytes = record.get(columns[3]).is_some_and(|bytes| bytes.parse::<f64>().is_ok());
    record.iter().all(str::is_empty) || record[0].starts_with('#') && !has_bytes
}

fn parse_transfer([src, dst, start, bytes]: [&str; 4]) -> Result<Transfer, String> {
    let seconds = start.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    // A size may be written as 1e9. Some spreadsheets mean thousands by 250.000, so that is refused.
    let is_grouped = bytes.split_once('.').is_some_and(|(_, decimals)| decimals == "000");
    let whole = |size: &f64| !is_grouped && size.fract() == 0.0 && (0.0..u64::MAX as f64).contains(size);
    let size = bytes.parse().ok().or_else(|| Some(bytes.parse().ok().filter(whole)? as u64));
    Ok(Transfer {
        src: host(src).map_err(|error| error.to_string())?,
        dst: host(dst).map_err(|error| error.to_string())?,
        start: seconds
            .filter(|&seconds| Time::ZERO.checked_add(seconds).is_some())
            .ok_or_else(|| format!("`start_s` is {start:?}, but must be seconds from 0 on, such as 1.5"))?,
        bytes: size.ok_or_else(|| format!("`bytes` is {bytes:?}, but must be a whole number, such as 1000000"))?,
    })
}

/// Keeps a spreadsheet from running a name as a formula.
fn as_text(field: &str) -> String {
    let is_formula = field.starts_with(['=', '+', '-', '@']) && field.parse::<f64>().is_err();
    if is_formula { format!("'{field}") } else { field.to_owned() }
}
