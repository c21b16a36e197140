//! Reads the types of machine that `--machines` names.

use std::path::Path;
use std::time::Duration;

use csv::{ReaderBuilder, StringRecord, Trim};
use ges_core::{Error, Result};

use crate::diagnostics::warn;
use crate::values::{parse_duration, printable, shortened};

/// The first three columns are needed.
const COLUMNS: [&str; 5] = ["name", "cpus", "price_per_hour", "speed", "latency"];
const NEEDED: usize = 3;
/// The header is one of this many first lines.
const MOST_TITLE_LINES: usize = 20;
const MOST_BYTES: u64 = 1 << 20;
const MOST_MACHINES: usize = 100;
const MOST_CPUS: usize = 65_535;
/// The latency of a common network in a data centre.
const USUAL_LATENCY: Duration = Duration::from_micros(50);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Machine {
    pub name: String,
    pub cpus: usize,
    pub price_per_hour: f64,
    /// The speed of one CPU, as a multiple of that of the machine on which the analysis runs.
    pub speed: f64,
    /// The time that a message takes from one such machine to another.
    pub latency: Duration,
}

pub(crate) fn read(path: &Path) -> Result<Vec<Machine>> {
    let text: String = ges_net::read_text_within(path, |_| MOST_BYTES)?;
    let (machines, others) = parse(&text).map_err(|cause| Error::input(format_args!("{}: {cause}", path.display())))?;
    if !others.is_empty() {
        warn(format_args!(
            "{} has columns that are not used: {}",
            path.display(),
            printable(&shortened(&others.join(", ")))
        ));
    }
    Ok(machines)
}

/// A column's name as [`COLUMNS`] spell it.
fn plain(name: &str) -> String {
    name.to_lowercase().replace([' ', '-'], "_")
}

/// The header, and the records after it with the numbers of their lines.
fn records(text: &str, separator: u8) -> Option<(StringRecord, Vec<(usize, StringRecord)>)> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).trim(Trim::All).comment(Some(b'#'));
    let mut records = builder.from_reader(text.as_bytes()).into_records().map_while(csv::Result::ok);
    let is_header = |record: &StringRecord| record.iter().filter(|name| COLUMNS.contains(&&*plain(name))).count() >= 2;
    let header: StringRecord = records.by_ref().take(MOST_TITLE_LINES).find(is_header)?;
    let with_line = |record: StringRecord| {
        // A record's position is that of the blank lines and the comments before it.
        let (line, byte) = record.position().map_or((0, 0), |at| (at.line() as usize, at.byte() as usize));
        (line + text[byte..].lines().take_while(|line| line.is_empty() || line.starts_with('#')).count(), record)
    };
    Some((header, records.filter(|record| record.iter().any(|cell| !cell.is_empty())).map(with_line).collect()))
}

/// The machines, and the names of the other columns.
fn parse(text: &str) -> Result<(Vec<Machine>, Vec<String>), String> {
    let found = b",;\t".iter().find_map(|&separator| Some((separator, records(text, separator)?)));
    let Some((separator, (header, records))) = found else {
        return Err(format!(
            "none of its first {MOST_TITLE_LINES} lines names the columns {}",
            COLUMNS[..NEEDED].join(", ")
        ));
    };
    let mut columns: [Option<usize>; COLUMNS.len()] = Default::default();
    let mut others: Vec<String> = Vec::new();
    for (at, name) in header.iter().enumerate().filter(|(_, name)| !name.is_empty()) {
        match COLUMNS.iter().position(|known| *known == plain(name)) {
            Some(known) if columns[known].is_some() => {
                return Err(format!("two columns are named `{}`", COLUMNS[known]));
            }
            Some(known) => columns[known] = Some(at),
            None => others.push(name.to_owned()),
        }
    }
    if let Some(missing) = columns[..NEEDED].iter().position(Option::is_none) {
        return Err(format!("no column is named `{}`", COLUMNS[missing]));
    } else if records.is_empty() || records.len() > MOST_MACHINES {
        return Err(format!("it has {} types of machine, and must have from 1 to {MOST_MACHINES}", records.len()));
    }
    let mut machines: Vec<Machine> = Vec::new();
    for (line, record) in records {
        let cells: [&str; COLUMNS.len()] = columns.map(|at| at.and_then(|at| record.get(at)).unwrap_or(""));
        let machine: Result<Machine, String> = if record.iter().skip(header.len()).any(|cell| !cell.is_empty()) {
            Err("it has more cells than the header; a number with a comma needs quotes".to_owned())
        } else if machines.iter().any(|known| known.name == cells[0]) {
            Err(format!("an earlier line has the name {:?} too", shortened(cells[0])))
        } else {
            machine(cells, separator != b',')
        };
        machines.push(machine.map_err(|cause| format!("line {line}: {cause}"))?);
    }
    Ok((machines, others))
}

fn machine(
    [name, cpus, price, speed, latency]: [&str; COLUMNS.len()],
    has_decimal_commas: bool,
) -> Result<Machine, String> {
    let refuse = |column: usize, cell: &str, usage: &str| {
        format!("`{}` cannot be {:?}; {usage}", COLUMNS[column], shortened(cell))
    };
    let pointed = |cell: &str| if has_decimal_commas { cell.replace(',', ".") } else { cell.to_owned() };
    let number = |cell: &str| pointed(cell).parse::<f64>().ok();
    if name.is_empty() {
        return Err("it has no name".to_owned());
    } else if ["total", "sum"].contains(&&*name.to_lowercase()) {
        return Err(format!("{name:?} is no type of machine; delete the row"));
    }
    let count: Option<f64> =
        number(cpus).filter(|count| count.fract() == 0.0 && (1.0..=MOST_CPUS as f64).contains(count));
    let amount: Option<f64> = number(price.trim_matches(['$', '€', '£', '¥', ' ', '\u{a0}']));
    let factor: Option<f64> = if speed.is_empty() { Some(1.0) } else { number(speed) };
    let delay: Result<Duration, String> =
        if latency.is_empty() { Ok(USUAL_LATENCY) } else { parse_duration(&pointed(latency)) };
    Ok(Machine {
        name: name.to_owned(),
        cpus: count.ok_or_else(|| refuse(1, cpus, &format!("write a whole number from 1 to {MOST_CPUS}")))? as usize,
        price_per_hour: amount
            .filter(|amount| (1e-9..=1e9).contains(amount))
            .ok_or_else(|| refuse(2, price, "write a number from 1e-9 to 1e9"))?,
        speed: factor
            .filter(|factor| (1e-3..=1e3).contains(factor))
            .ok_or_else(|| refuse(3, speed, "write a number from 0.001 to 1000, where 1 is this machine"))?,
        latency: match delay {
            Ok(delay) if delay <= Duration::from_secs(10) => delay,
            Ok(_) => return Err(refuse(4, latency, "it can be at most 10s")),
            Err(usage) => return Err(refuse(4, latency, &usage)),
        },
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_is_read_as_people_save_it() {
        let small =
            Machine { name: "small".to_owned(), cpus: 4, price_per_hour: 0.25, speed: 1.0, latency: USUAL_LATENCY };
        let latency = Duration::from_nanos(2500);
        let large = Machine { name: "large".to_owned(), cpus: 64, price_per_hour: 3.0, speed: 1.5, latency };
        for text in [
            "name,cpus,price_per_hour,speed,latency\nsmall,4,0.25\nlarge,64,3,1.5,2.5us\n",
            "Offers\n\nLatency;Name;CPUs;Price per hour;Speed;\n;small;4,0;0,25 €;;\n;;;\n2,5 µs;large;64;3;1,5\n",
            "name\tcpus\tprice-per-hour\tspeed\tlatency\n# A comment\nsmall\t4\t$0.25\t1\t50us\nlarge\t64\t3\t1.5\t2500ns",
        ] {
            assert_eq!(parse(text), Ok((vec![small.clone(), large.clone()], Vec::new())), "{text}");
        }
    }

    #[test]
    fn an_error_names_the_line_and_the_cell() {
        for (rows, cause) in [
            ("", "it has 0 types"),
            ("\n# A comment\na,0,1", "line 4: `cpus` cannot be \"0\""),
            ("a,4,1\nTotal,4,1", "line 3: \"Total\" is no type of machine"),
            ("a,4,free", "line 2: `price_per_hour` cannot be \"free\""),
            ("a,4,1,nan", "line 2: `speed` cannot be \"nan\""),
            ("a,4,1,1,50", "line 2: `latency` cannot be \"50\"; write a duration with its unit"),
            ("a,4,0,25,1,50us", "line 2: it has more cells than the header"),
            ("a,4,1\na,8,2", "line 3: an earlier line has the name \"a\" too"),
        ] {
            let error = parse(&format!("name,cpus,price_per_hour,speed,latency\n{rows}")).unwrap_err();
            assert!(error.starts_with(cause), "{error}");
        }
        assert_eq!(parse("name,cpus,price\na,1,1").unwrap_err(), "no column is named `price_per_hour`");
    }
}
