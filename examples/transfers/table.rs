//! The CSV of transfers, in and out.

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use csv::{ReaderBuilder, StringRecord, Trim, Writer};
use ges::prelude::*;
use ges::{Error, Result};

const COLUMNS: [&str; 4] = ["src", "dst", "start_s", "bytes"];
const FINISH: &str = "finish_s";
/// What a spreadsheet writes for a formula that has failed. These begin with `#`, but are not comments.
const FAILURES: [&str; 7] = ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"];

#[derive(Clone, Copy)]
pub struct Transfer {
    pub src: Host,
    pub dst: Host,
    pub start: Duration,
    pub bytes: u64,
}

pub struct Table {
    header: StringRecord,
    /// Each row as it was written, with any further columns but with a point for a decimal comma, and its transfer.
    rows: Vec<(StringRecord, Transfer)>,
}

impl Table {
    /// The columns may come in any order, among others, and be separated by commas, semicolons or tabs.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&ges::read_text(path)?).map_err(|cause| Error::input(format!("{}: {cause}", path.display())))
    }

    fn parse(text: &str) -> Result<Self, String> {
        // The separator is the one under which the header names the most of our columns.
        let mut separator = b',';
        let (mut header, mut records) = find_header(text, separator);
        for other in *b";\t" {
            let (other_header, other_records) = find_header(text, other);
            if named(&other_header) > named(&header) {
                separator = other;
                header = other_header;
                records = other_records;
            }
        }
        let find = |name: &str| match header.iter().filter(|field| field.eq_ignore_ascii_case(name)).count() {
            _ if text.trim().is_empty() => Err("it is empty".to_owned()),
            2.. => Err(format!("two columns are named `{name}`")),
            _ => column(&header, name).ok_or_else(|| {
                format!("no column is named `{name}`; one of the first 20 lines must name {}", COLUMNS.join(", "))
            }),
        };
        let [src, dst, start, bytes] = COLUMNS.map(find);
        let columns = [src?, dst?, start?, bytes?];
        let on_line = |record: &StringRecord, cause: String| {
            let line = record.position().map_or(0, |at| {
                let blank = text.as_bytes()[at.byte() as usize..].iter().take_while(|&&byte| byte == b'\n');
                at.line() as usize + blank.count()
            });
            format!("line {line}: {cause}")
        };
        let check_quotes = |record: &StringRecord| {
            let is_row = |line: &str| line.matches(char::from(separator)).count() >= COLUMNS.len() - 1;
            if record.iter().any(|field| field.lines().skip(1).any(is_row)) {
                return Err(on_line(record, "a quote is not closed, and takes in the rows after it".to_owned()));
            }
            Ok(())
        };
        check_quotes(&header)?;
        let mut kept = Vec::new();
        for record in records {
            check_quotes(&record)?;
            if is_remark(&record, &columns) {
                continue;
            } else if record.iter().skip(header.len()).any(|field| !field.is_empty()) {
                return Err(on_line(
                    &record,
                    format!("it has {} fields, and the header {}", record.len(), header.len()),
                ));
            }
            kept.push(record);
        }
        let numbers = &columns[2..];
        let mark = decimal_mark(separator, kept.iter().flat_map(|row| numbers.iter().filter_map(|&at| row.get(at))));
        let parse_row = |record: StringRecord| {
            let field = |at: usize| record.get(at).unwrap_or("");
            let transfer = parse_transfer(columns.map(field), mark).map_err(|cause| on_line(&record, cause))?;
            let plain = |at: usize| if numbers.contains(&at) { field(at).replace(',', ".") } else { field(at).into() };
            Ok((if mark == Some(',') { (0..record.len()).map(plain).collect() } else { record }, transfer))
        };
        Ok(Self { rows: kept.into_iter().map(parse_row).collect::<Result<_, String>>()?, header })
    }

    /// Twenty transfers of 1 to 100 MB, between random hosts, in the first second.
    pub fn invent() -> Self {
        let hosts = hosts();
        let row = |_| {
            let [src, dst] = [(); 2].map(|()| hosts[rng().random_range(0..hosts.len())]);
            let start = millis(rng().random_range(0..1000));
            let bytes: u64 = rng().random_range(1..=100) * 1_000_000;
            let fields = [src.name(), dst.name(), start.as_secs_f64().to_string(), bytes.to_string()];
            (fields.iter().collect(), Transfer { src, dst, start, bytes })
        };
        Self { header: COLUMNS.iter().collect(), rows: (0..20).map(row).collect() }
    }

    pub fn transfers(&self) -> impl Iterator<Item = Transfer> {
        self.rows.iter().map(|(_, transfer)| *transfer)
    }

    /// Writes the rows with `finish_s` last, in place of any such column that they had. That column is empty for a
    /// transfer that has not arrived.
    pub fn write(&self, arrivals: impl Iterator<Item = (usize, Time)>, out: &mut dyn Write) -> io::Result<()> {
        let mut finishes = vec![String::new(); self.rows.len()];
        for (row, time) in arrivals {
            finishes[row] = time.to_string().trim_end_matches(" s").to_owned();
        }
        let kept: Vec<_> = (0..self.header.len()).filter(|&at| !self.header[at].eq_ignore_ascii_case(FINISH)).collect();
        let records = self.rows.iter().map(|(record, _)| record);
        let mut writer = Writer::from_writer(out);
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
    let header = records.by_ref().take(20).find(|header| named(header) > 1).unwrap_or_default();
    (header, records)
}

/// Whether a row is empty or a comment.
fn is_remark(record: &StringRecord, columns: &[usize; 4]) -> bool {
    let is_number = |&at: &usize| record.get(at).is_some_and(|field| field.replace(',', ".").parse::<f64>().is_ok());
    let is_comment = || record[0].starts_with('#') && !FAILURES.contains(&&record[0]);
    record.iter().all(str::is_empty) || is_comment() && !columns[2..].iter().any(is_number)
}

/// Whether the mark in a number such as 1,250 or 1.250 may stand between thousands.
fn may_be_thousands(number: &str) -> bool {
    number.split_once([',', '.']).is_some_and(|(left, right)| {
        let is_digits = left.bytes().chain(right.bytes()).all(|byte| byte.is_ascii_digit());
        is_digits && (1..=3).contains(&left.len()) && !left.starts_with('0') && right.len() == 3
    })
}

/// The decimal mark of the first number that leaves no doubt. Without such a number it is the point, except between
/// semicolons, which spreadsheets write where the comma is usual.
fn decimal_mark<'a>(separator: u8, numbers: impl Iterator<Item = &'a str>) -> Option<char> {
    let mut certain = numbers.filter(|number| number.matches([',', '.']).count() == 1 && !may_be_thousands(number));
    certain.next().map(|number| if number.contains(',') { ',' } else { '.' }).or((separator != b';').then_some('.'))
}

fn parse_transfer([src, dst, start, bytes]: [&str; 4], mark: Option<char>) -> Result<Transfer, String> {
    let with_point = |name: &str, number: &str| {
        let has_other_mark = number.contains(|c| ",.".contains(c) && Some(c) != mark);
        if !has_other_mark {
            Ok(number.replace(',', "."))
        } else if may_be_thousands(number) {
            Err(format!(
                "`{name}` is {number:?}, which may have decimals or thousands; add a fourth decimal, or leave out the mark"
            ))
        } else {
            Err(format!("`{name}` is {number:?}; use one decimal mark throughout, and none between thousands"))
        }
    };
    let seconds = with_point("start_s", start)?.parse().ok().and_then(|it| Duration::try_from_secs_f64(it).ok());
    let size = with_point("bytes", bytes)?;
    // A size may be written as 1e9. Some spreadsheets mean thousands by 250.000, so that is refused.
    let is_grouped = size.split_once('.').is_some_and(|(_, decimals)| decimals == "000");
    let whole = |size: &f64| !is_grouped && size.fract() == 0.0 && (0.0..u64::MAX as f64).contains(size);
    let size = size.parse().ok().or_else(|| Some(size.parse().ok().filter(whole)? as u64));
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
