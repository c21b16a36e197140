//! The text of a fault. Scenarios, results and checkpoints store it, so every later release must read it.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::fault::{Action, Fault, FaultKind, Group, Members, WHOLE};
use crate::network::suggestion;
use crate::time::ticks;
use crate::{Error, Result, Time};

const LONGEST_TEXT: usize = 10_000;
/// The units of time, with the decimal places that each has down to a nanosecond and a further factor.
const UNITS: [(&str, u32, u64); 7] =
    [("ns", 0, 1), ("us", 3, 1), ("µs", 3, 1), ("ms", 6, 1), ("s", 9, 1), ("min", 9, 60), ("h", 9, 3600)];
/// The slowest and the fastest clock.
const RATES: std::ops::RangeInclusive<u32> = WHOLE / 100..=100 * WHOLE;

/// An error is a clause that says what is wrong.
type Parsed<T> = std::result::Result<T, String>;

fn example(kind: FaultKind) -> &'static str {
    match kind {
        FaultKind::Crash => "crash Node#1",
        FaultKind::Partition => "partition Node#1,Node#2 and others",
        FaultKind::Loss => "loss 30% of Node#1",
        FaultKind::Delay => "delay 30% by 200ms of Node#1",
        FaultKind::Duplication => "duplication 30% within 200ms of Node#1",
        FaultKind::Pause => "pause Node#1",
        FaultKind::Skew => "skew Node#1 rate 150%",
        FaultKind::Host => "host NAME",
        FaultKind::Link => "link NAME",
    }
}

impl FromStr for FaultKind {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let names = Self::ALL.iter().map(|kind| kind.name());
        Self::ALL.iter().copied().find(|kind| kind.name().eq_ignore_ascii_case(text.trim())).ok_or_else(|| {
            let shown: String = text.chars().take(40).collect();
            Error::input(format_args!("there is no kind of fault {shown:?}{}", suggestion(&shown, names.clone())))
                .with_remedy(format_args!("write one of {}", Vec::from_iter(names).join(", ")))
        })
    }
}

/// Parses the faults of a text that has semicolons between them. `none` stands for no fault.
///
/// # Errors
///
/// The error of the first that is wrong.
pub fn parse_faults(text: &str) -> Result<Vec<Fault>> {
    let parts = text.split(';').map(str::trim).filter(|part| !part.is_empty() && !part.eq_ignore_ascii_case("none"));
    parts.map(str::parse).collect()
}

impl FromStr for Fault {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.len() > LONGEST_TEXT {
            return Err(Error::input(format_args!("the text of a fault can have at most {LONGEST_TEXT} bytes")));
        }
        let (first_word, rest) = text.trim().split_once(char::is_whitespace).unwrap_or((text.trim(), ""));
        let kind: FaultKind = first_word.parse()?;
        parse(kind, rest).map_err(|cause| {
            Error::input(format_args!("the fault {:?} cannot be read: {cause}", text.trim()))
                .with_remedy(format_args!("write it like \"{} at 1.5s for 300ms\"", example(kind)))
        })
    }
}

/// Splits a text at the last `keyword` that is a word of its own.
fn split_at_word<'a>(text: &'a str, keyword: &str) -> (&'a str, Option<&'a str>) {
    let is_whole = |at: &usize| {
        let neighbours: [Option<char>; 2] =
            [text[..*at].chars().next_back(), text[at + keyword.len()..].chars().next()];
        neighbours.into_iter().flatten().all(char::is_whitespace)
    };
    let found: Option<usize> = text.to_ascii_lowercase().rmatch_indices(keyword).map(|(at, _)| at).find(is_whole);
    found.map_or((text.trim(), None), |at| (text[..at].trim(), Some(text[at + keyword.len()..].trim())))
}

fn split_at_needed<'a>(text: &'a str, keyword: &str) -> Parsed<(&'a str, &'a str)> {
    let (before, after) = split_at_word(text, keyword);
    Ok((before, after.ok_or_else(|| format!("it lacks `{keyword}`"))?))
}

fn parse(kind: FaultKind, text: &str) -> Parsed<Fault> {
    let (subject, times) = split_at_needed(text, "at")?;
    let (at, lasts) = split_at_word(times, "for");
    let at = Time::from_nanos(ticks(span(at)?));
    let fault = Fault::new(action(kind, subject)?, at, lasts.map(span).transpose()?);
    match fault.lasts {
        None if kind == FaultKind::Pause => {
            Err("a pause needs an end, with `for`; an entity that never goes on has crashed".into())
        }
        Some(Duration::ZERO) => Err("it lasts no time".into()),
        Some(_) if fault.end() == Time::MAX => Err("it ends after the end of the clock".into()),
        _ => Ok(fault),
    }
}

fn action(kind: FaultKind, text: &str) -> Parsed<Action> {
    let (before_of, of) = split_at_word(text, "of");
    let of = || of.map_or(Ok(Group::new()), group);
    Ok(match kind {
        FaultKind::Crash => Action::Crash(one(text)?),
        FaultKind::Pause => Action::Pause(one(text)?),
        FaultKind::Partition => partition(text)?,
        FaultKind::Loss => Action::Loss { share: share(before_of)?, of: of()? },
        FaultKind::Delay => {
            let (part, by) = split_at_needed(before_of, "by")?;
            Action::Delay { share: share(part)?, by: span(by)?, of: of()? }
        }
        FaultKind::Duplication => {
            let (part, within) = split_at_word(before_of, "within");
            Action::Duplication { share: share(part)?, within: within.map_or(Ok(Duration::ZERO), span)?, of: of()? }
        }
        FaultKind::Skew => {
            let (entity, rate) = split_at_needed(text, "rate")?;
            let rate: Option<u32> = percentage(rate).filter(|rate| RATES.contains(rate));
            Action::Skew { entity: one(entity)?, rate: rate.ok_or("its rate must be from 1% to 10000%")? }
        }
        FaultKind::Host | FaultKind::Link if text.is_empty() => return Err("it lacks a name".into()),
        FaultKind::Host => Action::Host(text.to_owned()),
        FaultKind::Link => Action::Link(text.to_owned()),
    })
}

fn partition(text: &str) -> Parsed<Action> {
    let one_way: Option<&str> = split_at_word(text, "from").1;
    let (first, second) = one_way.map_or_else(|| split_at_needed(text, "and"), |rest| split_at_needed(rest, "to"))?;
    let side = |text: &str| if text.eq_ignore_ascii_case("others") { Ok(Group::new()) } else { group(text) };
    let sides: [Group; 2] = [side(first)?, side(second)?];
    let overlaps = |one: &Members| sides[1].iter().any(|other| one.first <= other.last && other.first <= one.last);
    if sides.iter().all(Vec::is_empty) || sides[0].iter().any(overlaps) {
        return Err("an entity is on both of its sides".into());
    }
    Ok(Action::Partition { sides, both_ways: one_way.is_none() })
}

fn group(text: &str) -> Parsed<Group> {
    let words = text.split(|letter: char| letter == ',' || letter.is_whitespace()).filter(|word| !word.is_empty());
    let group: Group = words.map(members).collect::<Parsed<_>>()?;
    if group.is_empty() { Err("it lacks its entities".into()) } else { Ok(group) }
}

fn members(word: &str) -> Parsed<Members> {
    let read = || {
        let (ty, numbers) = word.split_once('#')?;
        let (first, last) = numbers.split_once('-').unwrap_or((numbers, numbers));
        let [first, last] = [first, last].map(|number| number.parse::<u32>().ok().map(u64::from));
        Some(Members { ty: ty.to_owned(), first: first?, last: last? }).filter(|it| 0 < it.first && it.first <= it.last)
    };
    read().ok_or_else(|| {
        format!("{word:?} is no entity of set-up, such as Node#3, #3 or Node#1-5; a host fails by `host NAME`")
    })
}

fn one(text: &str) -> Parsed<Members> {
    match &group(text)?[..] {
        [only] if only.first == only.last => Ok(only.clone()),
        _ => Err("it takes one entity".into()),
    }
}

/// A decimal number times ten to the power of `places`, if that is whole.
fn scaled(text: &str, places: u32) -> Option<u64> {
    let (whole, fraction) = text.trim().split_once('.').unwrap_or((text.trim(), ""));
    let digits: String = [whole, fraction].concat();
    let number: u64 = digits.parse().ok().filter(|_| digits.bytes().all(|digit| digit.is_ascii_digit()))?;
    number.checked_mul(10_u64.pow(places.checked_sub(u32::try_from(fraction.len()).ok()?)?))
}

fn percentage(text: &str) -> Option<u32> {
    scaled(text.strip_suffix('%')?, 4)?.try_into().ok()
}

/// A share, which is the whole if the text is empty.
fn share(text: &str) -> Parsed<u32> {
    let share: Option<u32> = if text.is_empty() { Some(WHOLE) } else { percentage(text) };
    share.filter(|&share| share <= WHOLE).ok_or_else(|| format!("{text:?} is no share from 0% to 100%"))
}

fn span(text: &str) -> Parsed<Duration> {
    let in_unit =
        |&(unit, places, factor): &(&str, u32, u64)| scaled(text.strip_suffix(unit)?, places)?.checked_mul(factor);
    let nanos: Option<u64> = if text == "0" { Some(0) } else { UNITS.iter().find_map(in_unit) };
    let nanos: Option<u64> = nanos.filter(|&nanos| nanos < u64::MAX);
    nanos
        .map(Duration::from_nanos)
        .ok_or_else(|| format!("{text:?} is no time in whole nanoseconds, such as 1.5s or 300ms"))
}

/// The opposite of [`scaled`].
fn decimal(number: u64, places: u32) -> String {
    let unit: u64 = 10_u64.pow(places);
    let all: String = format!("{}.{:02$}", number / unit, number % unit, places as usize);
    all.trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// A duration in the largest unit of which it has at least one, up to seconds. The text is exact.
#[must_use]
pub fn span_text(span: Duration) -> String {
    let nanos: u64 = ticks(span);
    let fits = |(_, places): &(&str, u32)| nanos >= 10_u64.pow(*places) || nanos == 0;
    let (unit, places) = [("s", 9), ("ms", 6), ("us", 3)].into_iter().find(fits).unwrap_or(("ns", 0));
    decimal(nanos, places) + unit
}

impl fmt::Display for Members {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}#{}", self.ty, self.first)?;
        if self.last > self.first { write!(f, "-{}", self.last) } else { Ok(()) }
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |group: &Group| Vec::from_iter(group.iter().map(Members::to_string)).join(",");
        let side = |group: &Group| if group.is_empty() { "others".to_owned() } else { list(group) };
        let among = |group: &Group| if group.is_empty() { String::new() } else { format!(" of {}", list(group)) };
        let percent = |share: &u32| decimal(u64::from(*share), 4) + "%";
        match self {
            Self::Crash(entity) => write!(f, "crash {entity}"),
            Self::Partition { sides: [a, b], both_ways: true } => write!(f, "partition {} and {}", side(a), side(b)),
            Self::Partition { sides: [a, b], .. } => write!(f, "partition from {} to {}", side(a), side(b)),
            Self::Loss { share, of } => write!(f, "loss {}{}", percent(share), among(of)),
            Self::Delay { share, by, of } => write!(f, "delay {} by {}{}", percent(share), span_text(*by), among(of)),
            Self::Duplication { share, within, of } => {
                write!(f, "duplication {} within {}{}", percent(share), span_text(*within), among(of))
            }
            Self::Pause(entity) => write!(f, "pause {entity}"),
            Self::Skew { entity, rate } => write!(f, "skew {entity} rate {}", percent(rate)),
            Self::Host(name) => write!(f, "host {name}"),
            Self::Link(name) => write!(f, "link {name}"),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at {}", self.action, span_text(self.at - Time::ZERO))?;
        self.lasts.map_or(Ok(()), |lasts| write!(f, " for {}", span_text(lasts)))
    }
}

impl fmt::Debug for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Fault {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.to_string())
    }
}

impl<'de> Deserialize<'de> for Fault {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_prints_as_it_is_written() {
        let others = ["partition from #1-3 to Node#7", "loss 0.0001%", "host a host of a rack at last"];
        for subject in FaultKind::ALL.iter().map(|&kind| example(kind)).chain(others) {
            for times in ["at 0s for 10ns", "at 100.000000001s for 1.5us"] {
                let text = format!("{subject} {times}");
                assert_eq!(text.parse::<Fault>().unwrap().to_string(), text);
            }
        }
    }

    #[test]
    fn other_spellings_mean_the_same() {
        let faults = parse_faults(" Delay  by 0.5 s of #1 #2 AT 1.5min ; none;\nduplication 5 % at 0 for 1h;").unwrap();
        assert_eq!(
            format!("{faults:?}"),
            "[delay 100% by 500ms of #1,#2 at 90s, duplication 5% within 0s at 0s for 3600s]"
        );
    }

    #[test]
    fn a_mistake_is_named() {
        for (text, cause) in [
            ("crush #1 at 1s", "did you mean"),
            ("crash #1", "lacks `at`"),
            ("crash #1-2 at 1s", "one entity"),
            ("crash Node at 1s", "no entity of set-up"),
            ("crash #0 at 1s", "no entity of set-up"),
            ("crash #1 at 1", "no time"),
            ("crash #1 at -1s", "no time"),
            ("crash #1 at 0.5ns", "no time"),
            ("crash #1 at 1s for 0s", "lasts no time"),
            ("crash #1 at 18000000000s for 18000000000s", "end of the clock"),
            ("pause #1 at 1s", "needs an end"),
            ("loss 101% at 1s", "no share"),
            ("loss 0.3 at 1s", "no share"),
            ("loss 3% of at 1s", "lacks its entities"),
            ("skew #1 rate 0% at 1s", "from 1%"),
            ("partition #1-3 and #3 at 1s", "both of its sides"),
            ("link at 1s", "lacks a name"),
        ] {
            let error = text.parse::<Fault>().unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}
