//! Profiles and traces: the tables by which hosts and links change with time.

use std::path::{Path, PathBuf};
use std::time::Duration;

use ges_core::{Error, Host, HostInfo, Profile, Result, Time, suggestion};
use rustc_hash::FxHashMap;

use super::attributes::PROFILES;
use super::state::Platform;
use crate::LinkProfile;
use crate::read::element::Element;
use crate::read::text::read_text_within;

const MOST_BYTES: u64 = 64 << 20;

/// What a profile is of.
#[derive(Clone, Copy, PartialEq)]
enum Subject {
    Speed,
    HostState,
    Bandwidth,
    Latency,
    LinkState,
}

const OF_HOST: [(&str, Subject); 3] =
    [("availability_file", Subject::Speed), ("speed_file", Subject::Speed), ("state_file", Subject::HostState)];
const OF_LINK: [(&str, Subject); 3] =
    [("bandwidth_file", Subject::Bandwidth), ("latency_file", Subject::Latency), ("state_file", Subject::LinkState)];

fn duration(seconds: f64) -> Option<Duration> {
    Duration::try_from_secs_f64(seconds).ok().filter(|duration| duration.as_nanos() < u64::MAX.into())
}

/// Reads the lines of a profile, which repeats after `period` seconds if that is above zero. In one `of_states`, a value below zero
/// counts as zero.
fn parse(text: &str, mut period: f64, of_states: bool) -> Result<Profile> {
    let mut entries: Vec<(Time, f64)> = Vec::new();
    let mut pause: Option<f64> = None;
    let mut last: f64 = 0.0;
    for (line, content) in (1..).zip(text.lines()).filter(|(_, content)| !content.trim_start().starts_with(['#', '%']))
    {
        let mistake = || Error::input(format_args!("its line {line} must have a time in seconds, from 0, and a value"));
        let number = |word: &str| word.parse::<f64>().ok().filter(|number| number.is_finite()).ok_or_else(mistake);
        match Vec::from_iter(content.split_whitespace().take(3))[..] {
            [] => {}
            ["STOCHASTIC", ..] => return Err(Error::input("a `STOCHASTIC` profile is not supported")),
            ["PERIODICITY", seconds] => period = number(seconds)?,
            ["LOOPAFTER", seconds] => pause = Some(number(seconds)?),
            [time, value] => {
                last = number(time)?;
                let value: f64 = if of_states { number(value)?.max(0.0) } else { number(value)? };
                entries.push((Time::ZERO + duration(last).ok_or_else(mistake)?, value));
            }
            _ => return Err(mistake()),
        }
    }
    let profile = Profile::new(entries)?;
    match pause.map_or(period, |pause| last + pause) {
        ..=0.0 => Ok(profile),
        period => {
            profile.repeating(duration(period).ok_or_else(|| Error::input("its period is longer than the clock runs"))?)
        }
    }
}

/// The files of the profiles that a platform uses, from the folder in which it lies.
pub(in crate::read) fn files(root: &Element, folder: &Path) -> Vec<PathBuf> {
    let mut all: Vec<&Element> = vec![root];
    let mut next: usize = 0;
    while let Some(&element) = all.get(next) {
        all.extend(&element.children);
        next += 1;
    }
    let has_traces: bool = all.iter().any(|element| *element.name == *"trace_connect");
    let keys = |element: &Element| if has_traces && *element.name == *"trace" { &["file"][..] } else { &PROFILES[..] };
    let names = all.iter().flat_map(|element| keys(element).iter().filter_map(|key| element.get(key)));
    let mut paths: Vec<PathBuf> = names.map(|name| folder.join(name)).collect();
    paths.sort();
    paths.dedup();
    paths
}

/// Reads each profile once, however many hosts and links have it.
struct Library<'a> {
    folder: &'a Path,
    /// The profiles by the name of their file or trace, by whether it is that of a file, and by whether they are of states.
    read: FxHashMap<(&'a str, bool, bool), Profile>,
}

impl<'a> Library<'a> {
    /// The profile of a `trace`, or of another element whose attribute `key` names a file.
    fn get(&mut self, element: &'a Element, key: &str, subject: Subject) -> Result<Profile> {
        let of_states: bool = matches!(subject, Subject::HostState | Subject::LinkState);
        let file: Option<&str> = element.name_in(key)?;
        let name: &str = file.map_or_else(|| element.need("id"), Ok)?;
        if let Some(profile) = self.read.get(&(name, file.is_some(), of_states)) {
            return Ok(profile.clone());
        }
        let parsed: Result<Profile> = match file.map(|file| self.folder.join(file)) {
            Some(path) if path.exists() && !path.is_file() => Err(Error::input("it is no regular file")),
            Some(path) => parse(&element.blame(read_text_within(&path, |_| MOST_BYTES))?, 0.0, of_states),
            None => {
                let period =
                    element.parse("periodicity", |text| text.parse::<f64>().map_err(|_| "a number of seconds"))?;
                parse(&element.text, period.unwrap_or(0.0), of_states)
            }
        };
        let profile: Profile = parsed.map_err(|cause| element.error(format_args!("the profile {name:?}: {cause}")))?;
        self.read.insert((name, file.is_some(), of_states), profile.clone());
        Ok(profile)
    }
}

fn subject_of(connection: &Element) -> Result<Subject> {
    let subject: Option<Subject> = connection.parse("kind", |kind| match &*kind.to_ascii_uppercase() {
        "HOST_AVAIL" => Ok(Subject::HostState),
        "SPEED" | "POWER" => Ok(Subject::Speed),
        "LINK_AVAIL" => Ok(Subject::LinkState),
        "BANDWIDTH" => Ok(Subject::Bandwidth),
        "LATENCY" => Ok(Subject::Latency),
        _ => Err("HOST_AVAIL, SPEED, LINK_AVAIL, BANDWIDTH or LATENCY"),
    })?;
    Ok(subject.unwrap_or(Subject::HostState))
}

impl Platform<'_> {
    /// Gives all hosts and links their profiles, whose files lie in `folder`.
    pub(super) fn add_profiles(&mut self, folder: &Path) -> Result<()> {
        let elements: Vec<&Element> = self.zones.iter().flat_map(|zone| &zone.element.children).collect();
        let named = |name: &'static str| elements.iter().copied().filter(move |element| *element.name == *name);
        let mut library = Library { folder, read: FxHashMap::default() };
        for &element in &elements {
            let attributes: &[(&str, Subject)] = match &*element.name {
                "host" | "peer" => &OF_HOST,
                "link" | "backbone" => &OF_LINK,
                _ => &[],
            };
            for &(key, subject) in attributes.iter().filter(|(key, _)| element.get(key).is_some()) {
                let profile: Profile = library.get(element, key, subject)?;
                element.blame(self.attach(element.need("id")?, subject, profile))?;
            }
        }
        let traces: FxHashMap<&str, &Element> =
            named("trace").filter_map(|trace| Some((trace.get("id")?, trace))).collect();
        for connection in named("trace_connect") {
            connection.allow("kind trace element")?;
            let name: &str = connection.need("trace")?;
            let hint = || suggestion(name, named("trace").filter_map(|trace| trace.get("id")));
            let trace: &Element = traces
                .get(name)
                .ok_or_else(|| connection.error(format_args!("there is no trace {name:?}{}", hint())))?;
            trace.allow("id file periodicity")?;
            let repeats: bool = trace.get("periodicity").and_then(|text| text.trim().parse::<f64>().ok()) > Some(0.0);
            if repeats && trace.get("file").is_some() {
                let line: usize = trace.line;
                self.builder.hosts.warn(format!("line {line}: as in SimGrid, a trace with a `file` has its period from there, and `periodicity` is not used"));
            }
            let subject: Subject = subject_of(connection)?;
            let profile: Profile = library.get(trace, "file", subject)?;
            connection.blame(self.attach(connection.need("element")?, subject, profile))?;
        }
        Ok(())
    }

    fn attach(&mut self, name: &str, subject: Subject, profile: Profile) -> Result<()> {
        let mut to_host = |add: fn(HostInfo, Profile) -> HostInfo| {
            let host: Host = self.builder.hosts.find(name)?;
            self.builder.hosts.change(host, |info| add(info, profile.clone()))
        };
        let profile: LinkProfile = match subject {
            Subject::Speed => return to_host(HostInfo::with_speed_profile),
            Subject::HostState => return to_host(HostInfo::with_state_profile),
            Subject::Bandwidth => LinkProfile::Bandwidth(profile),
            Subject::Latency => LinkProfile::Latency(profile),
            Subject::LinkState => LinkProfile::State(profile),
        };
        self.builder
            .find_link(name)?
            .into_iter()
            .try_for_each(|link| self.builder.profiles.set(link, name, profile.clone()))
    }
}
