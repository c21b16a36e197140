//! A CSV of things to do, in and out. The example `tasks` uses this too.

use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

use csv::{ReaderBuilder, StringRecord, Trim, Writer};
use ges::prelude::*;
use ges::{Error, Result};

const FINISH: &str = "finish_s";
/// What a spreadsheet writes for a formula that has failed. These begin with `#`, but are not comments.
const FAILURES: [&str; 7] = ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!"];

/// What a row describes.
pub trait Row: Sized {
    /// The columns that a table must have. The last two have numbers.
    const COLUMNS: &[&str];

    /// Reads the fields of those columns.
    fn parse(fields: &[&str], numbers: Numbers) -> Result<Self, String>;
}

pub struct Table<R> {
    header: StringRecord,
    /// Each row as it was written, with any further columns but with a point for a decimal comma, and its meaning.
    rows: Vec<(StringRecord, R)>,
}

impl<R: Row> Table<R> {
    /// The columns may come in any order, among others, and be separated by commas, semicolons or tabs.
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&ges::read_text(path)?).map_err(|cause| Error::input(format!("{}: {cause}", path.display())))
    }

    fn parse(text: &str) -> Result<Self, String> {
        // The separator is the one under which the header names the most of our columns.
        let mut separator = b',';
        let (mut header, mut records) = find_header::<R>(text, separator);
        for other in *b";\t" {
            let (other_header, other_records) = find_header::<R>(text, other);
            if named::<R>(&other_header) > named::<R>(&header) {
                separator = other;
                header = other_header;
                records = other_records;
            }
        }
        let find = |name: &str| match header.iter().filter(|field| field.eq_ignore_ascii_case(name)).count() {
            _ if text.trim().is_empty() => Err("it is empty".to_owned()),
            2.. => Err(format!("two columns are named `{name}`")),
            _ => column(&header, name).ok_or_else(|| {
                format!("no column is named `{name}`; one of the first 20 lines must name {}", R::COLUMNS.join(", "))
            }),
        };
        let columns: Vec<usize> = R::COLUMNS.iter().map(|name| find(name)).collect::<Result<_, _>>()?;
        let numbers: &[usize] = &columns[columns.len() - 2..];
        let on_line = |record: &StringRecord, cause: String| {
            let line = record.position().map_or(0, |at| {
                let blank = text.as_bytes()[at.byte() as usize..].iter().take_while(|&&byte| byte == b'\n');
                at.line() as usize + blank.count()
            });
            format!("line {line}: {cause}")
        };
        let check_quotes = |record: &StringRecord| {
            let is_row = |line: &str| line.matches(char::from(separator)).count() >= R::COLUMNS.len() - 1;
            if record.iter().any(|field| field.lines().skip(1).any(is_row)) {
                return Err(on_line(record, "a quote is not closed, and takes in the rows after it".to_owned()));
            }
            Ok(())
        };
        check_quotes(&header)?;
        let mut kept = Vec::new();
        for record in records {
            check_quotes(&record)?;
            if is_remark(&record, numbers) {
                continue;
            } else if record.iter().skip(header.len()).any(|field| !field.is_empty()) {
                return Err(on_line(
                    &record,
                    format!("it has {} fields, and the header {}", record.len(), header.len()),
                ));
            }
            kept.push(record);
        }
        let mark = decimal_mark(separator, kept.iter().flat_map(|row| numbers.iter().filter_map(|&at| row.get(at))));
        let parse_row = |record: StringRecord| {
            let field = |at: usize| record.get(at).unwrap_or("");
            let fields: Vec<&str> = columns.iter().map(|&at| field(at)).collect();
            let row = R::parse(&fields, Numbers(mark)).map_err(|cause| on_line(&record, cause))?;
            let plain = |at: usize| if numbers.contains(&at) { field(at).replace(',', ".") } else { field(at).into() };
            Ok((if mark == Some(',') { (0..record.len()).map(plain).collect() } else { record }, row))
        };
        Ok(Self { rows: kept.into_iter().map(parse_row).collect::<Result<_, String>>()?, header })
    }

    /// A table with these rows, each with its fields.
    pub fn of(rows: impl Iterator<Item = (Vec<String>, R)>) -> Self {
        Self { header: R::COLUMNS.iter().collect(), rows: rows.map(|(fields, row)| (fields.into(), row)).collect() }
    }

    pub fn rows(&self) -> impl Iterator<Item = &R> {
        self.rows.iter().map(|(_, row)| row)
    }

    /// Writes the rows with `finish_s` last, in place of any such column that they had. That column is empty for a
    /// row that has not finished.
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
fn named<R: Row>(header: &StringRecord) -> usize {
    R::COLUMNS.iter().filter(|name| column(header, name).is_some()).count()
}

/// The first line that names several columns, which may come after a title, and the lines after it.
fn find_header<R: Row>(text: &str, separator: u8) -> (StringRecord, impl Iterator<Item = StringRecord>) {
    let mut options = ReaderBuilder::new();
    let reader =
        options.delimiter(separator).has_headers(false).flexible(true).trim(Trim::All).from_reader(text.as_bytes());
    // With these options, text in memory gives no errors.
    let mut records = reader.into_records().map_while(Result::ok);
    let header = records.by_ref().take(20).find(|header| named::<R>(header) > 1).unwrap_or_default();
    (header, records)
}

/// Whether a row is empty or a comment.
fn is_remark(record: &StringRecord, numbers: &[usize]) -> bool {
    let is_number = |&at: &usize| record.get(at).is_some_and(|field| field.replace(',', ".").parse::<f64>().is_ok());
    let is_comment = || record[0].starts_with('#') && !FAILURES.contains(&&record[0]);
    record.iter().all(str::is_empty) || is_comment() && !numbers.iter().any(is_number)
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

/// Reads the numbers of a table, which have this decimal mark.
#[derive(Clone, Copy)]
pub struct Numbers(Option<char>);

impl Numbers {
    /// The number in the column with a `name`, with a point for its mark.
    pub fn with_point(self, name: &str, number: &str) -> Result<String, String> {
        let has_other_mark: bool = number.contains(|c| ",.".contains(c) && Some(c) != self.0);
        if !has_other_mark {
            Ok(number.replace(',', "."))
        } else if may_be_thousands(number) {
            Err(format!(
                "`{name}` is {number:?}, which may have decimals or thousands; add a fourth decimal, or leave out the mark"
            ))
        } else {
            Err(format!("`{name}` is {number:?}; use one decimal mark throughout, and none between thousands"))
        }
    }

    pub fn start(self, start: &str) -> Result<Duration, String> {
        let seconds =
            self.with_point("start_s", start)?.parse().ok().and_then(|it| Duration::try_from_secs_f64(it).ok());
        seconds
            .filter(|&seconds| Time::ZERO.checked_add(seconds).is_some())
            .ok_or_else(|| format!("`start_s` is {start:?}, but must be seconds from 0 on, such as 1.5"))
    }

    pub fn whole(self, name: &str, number: &str) -> Result<u64, String> {
        let size: String = self.with_point(name, number)?;
        // A size may be written as 1e9. Some spreadsheets mean thousands by 250.000, so that is refused.
        let is_grouped: bool = size.split_once('.').is_some_and(|(_, decimals)| decimals == "000");
        let whole = |size: &f64| !is_grouped && size.fract() == 0.0 && (0.0..u64::MAX as f64).contains(size);
        let size: Option<u64> = size.parse().ok().or_else(|| Some(size.parse().ok().filter(whole)? as u64));
        size.ok_or_else(|| format!("`{name}` is {number:?}, but must be a whole number, such as 1000000"))
    }
}

/// Keeps a spreadsheet from running a name as a formula.
pub fn as_text(field: &str) -> String {
    let is_formula = field.starts_with(['=', '+', '-', '@']) && field.parse::<f64>().is_err();
    if is_formula { format!("'{field}") } else { field.to_owned() }
}
