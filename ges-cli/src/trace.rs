//! `--trace FILE`: a timeline in simulated time, in the JSON form of the Trace Event Format, which Perfetto opens.
//!
//! An entity is a "process" there, and has a "thread" for each of its calls that are under way at once. A call is a
//! slice, its waits are slices inside it, and an arrow leads from each send to the call or the resumption that it
//! causes.

use std::collections::{BTreeSet, HashMap};
use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::sync::{Arc, Mutex};

use ges_core::{EntityId, Error, LogLine, Result, Time};
use ges_runtime::watch::TraceAction;
use ges_runtime::{Config, ConfigInternals};
use serde_json::Value;

use super::args::TraceArgs;
use super::diagnostics::warn;
use super::sync::lock;

/// Perfetto's web page cannot load much more.
const MOST_BYTES: usize = 1 << 30;
const FORMAT: u32 = 1;

/// Dropping the last clone ends the file, as after a failed run.
#[derive(Clone)]
pub(super) struct TraceFile(Option<Arc<Mutex<Writer>>>);

impl TraceFile {
    /// Sends the run's trace records to the file. The trace begins no sooner than `now`.
    pub fn attach(config: Config, args: &TraceArgs, now: Time) -> Result<(Config, Self)> {
        let Some(path) = &args.file else { return Ok((config, Self(None))) };
        let filter = args.filter()?;
        if ges_runtime::rank() > 0 {
            // The other ranks send their trace records to rank 0, which writes the file.
            return Ok((config.trace(filter, |_| {}), Self(None)));
        }
        let file = File::options().write(true).create(true).truncate(false).open(path);
        let file =
            file.map_err(|cause| Error::input(format_args!("cannot write the trace to {}: {cause}", path.display())))?;
        let writer = Writer::new(file, filter.times.start.max(now), filter.times.end);
        let shared = Arc::new(Mutex::new(writer));
        let sink = Arc::clone(&shared);
        Ok((config.trace(filter, move |line| lock(&sink).add(line)), Self(Some(shared))))
    }

    pub fn close(self, end: Time) -> io::Result<()> {
        let Some(shared) = self.0 else { return Ok(()) };
        let mut writer = lock(&shared);
        if writer.entities.is_empty() {
            warn("the trace is empty: nothing happened in the entities and the time that were chosen");
        }
        writer.end(end);
        writer.result.as_ref().copied().map_err(|cause| io::Error::other(format!("the trace is incomplete: {cause}")))
    }
}

/// The sender of an event and its counter, which identify the event. A call is known by the event that started it.
type EventId = (EntityId, u64);

/// A "process" and a "thread" of the viewer, which needs the number of a thread to be unique in the file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Track {
    process: usize,
    thread: usize,
}

/// The tracks of one entity.
#[derive(Default)]
struct EntityTracks {
    process: usize,
    made: usize,
    free: BTreeSet<Track>,
}

/// A call that is under way.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct OpenCall {
    track: Track,
    is_waiting: bool,
}

struct Writer {
    file: BufWriter<File>,
    /// The number of bytes written. The file's old contents stay until the first write, so that bad input does not lose
    /// them.
    written: usize,
    result: io::Result<()>,
    has_ended: bool,
    /// The trace covers the simulated time from `from` to `until`.
    from: Time,
    until: Time,
    /// The time of the last trace record.
    now: Time,
    entities: HashMap<EntityId, EntityTracks>,
    /// The number of tracks of all entities.
    tracks: usize,
    open: HashMap<(EntityId, EventId), OpenCall>,
    /// The number of the arrow for each event that was sent and has not arrived yet.
    sent: HashMap<EventId, u64>,
    arrows: u64,
}

impl Writer {
    fn new(file: File, from: Time, until: Time) -> Self {
        Self {
            file: BufWriter::with_capacity(1 << 16, file),
            written: 0,
            result: Ok(()),
            has_ended: false,
            from,
            until,
            now: from,
            entities: HashMap::new(),
            tracks: 0,
            open: HashMap::new(),
            sent: HashMap::new(),
            arrows: 0,
        }
    }

    fn put(&mut self, text: &str) {
        if self.written == 0 && self.file.get_ref().metadata().is_ok_and(|file| file.is_file()) {
            self.result = self.file.get_ref().set_len(0);
        }
        let head = || format!(r#"{{"displayTimeUnit":"ns","otherData":{{"format":{FORMAT}}},"traceEvents":["#);
        let before: String = if self.written == 0 {
            head()
        } else if text.starts_with('{') {
            ",".to_owned()
        } else {
            String::new()
        };
        self.written += before.len() + text.len() + 1;
        if self.result.is_ok() {
            self.result = write!(self.file, "{before}\n{text}");
        }
    }

    fn event(&mut self, phase: char, Track { process, thread }: Track, time: Time, rest: fmt::Arguments<'_>) {
        let micros = time.as_nanos() / 1000;
        let nanos = time.as_nanos() % 1000;
        self.put(&format!(r#"{{"ph":"{phase}","pid":{process},"tid":{thread},"ts":{micros}.{nanos:03}{rest}}}"#));
    }

    fn begin(&mut self, track: Track, time: Time, category: &str, name: &str) {
        self.event('B', track, time, format_args!(r#","cat":"{category}","name":{}"#, Value::from(name)));
    }

    fn name(&mut self, track: Track, what: &str, name: String) {
        self.event(
            'M',
            track,
            Time::ZERO,
            format_args!(r#","name":"{what}_name","args":{{"name":{}}}"#, Value::from(name)),
        );
    }

    /// Takes a track of the entity that is empty now. With `unused`, the track has been empty since the start of the
    /// trace.
    fn take_track(&mut self, entity: EntityId, ty: &str, unused: bool) -> Track {
        let next = self.entities.len() + 1;
        let tracks =
            self.entities.entry(entity).or_insert_with(|| EntityTracks { process: next, ..EntityTracks::default() });
        let reusable: Option<Track> = if unused { None } else { tracks.free.pop_first() };
        if let Some(track) = reusable {
            return track;
        }
        tracks.made += 1;
        self.tracks += 1;
        // Threads are numbered apart from processes, since the viewer takes equal numbers for a main thread.
        let track = Track { process: tracks.process, thread: 1_000_000_000 + self.tracks };
        let made = tracks.made;
        if made == 1 {
            self.name(track, "process", format!("{ty}{entity}"));
        }
        self.name(track, "thread", format!("{ty}{entity} ({made})"));
        track
    }

    fn arrive(&mut self, track: Track, cause: EventId) {
        if let Some(arrow) = self.sent.remove(&cause) {
            self.event(
                'f',
                track,
                self.now,
                format_args!(r#","cat":"message","name":"message","bp":"e","id":{arrow}"#),
            );
        }
    }

    fn add(&mut self, line: &LogLine) {
        if self.has_ended {
            return;
        }
        let Some((record, ty, method)) = line.trace_record() else { return };
        let Some(entity) = line.entity() else { return };
        let now = line.time();
        let task = (entity, record.task);
        let category = if record.is_process { "process" } else { "call" };
        if self.written >= MOST_BYTES {
            warn(format_args!(
                "the trace has 1 GiB at {now}, and ends there; narrow it with `--trace-entity` or `--trace-from`"
            ));
            return self.end(now);
        }
        self.now = now;
        let track = match (self.open.get(&task), record.action) {
            (Some(call), _) => call.track,
            (None, TraceAction::Begin) => self.take_track(entity, ty, false),
            // The call has been waiting since before the trace began.
            (None, TraceAction::Resume(_) | TraceAction::End) => {
                let track = self.take_track(entity, ty, true);
                self.begin(track, self.from, category, method);
                self.begin(track, self.from, "wait", "a wait from before the trace");
                self.open.insert(task, OpenCall { track, is_waiting: true });
                track
            }
            (None, _) => return,
        };
        let before = self.open.insert(task, OpenCall { track, is_waiting: record.action == TraceAction::Wait });
        if before.is_some_and(|call| call.is_waiting) {
            self.event('E', track, now, format_args!(""));
        }
        match record.action {
            TraceAction::Begin => {
                self.begin(track, now, category, method);
                self.arrive(track, record.task);
            }
            TraceAction::Wait => self.begin(track, now, "wait", line.text()),
            TraceAction::Resume(cause) => self.arrive(track, cause),
            TraceAction::Send(counter) => {
                self.arrows += 1;
                let arrow = self.arrows;
                self.sent.insert((entity, counter), arrow);
                self.event('s', track, now, format_args!(r#","cat":"message","name":"message","id":{arrow}"#));
            }
            TraceAction::Log => {
                self.event('i', track, now, format_args!(r#","cat":"log","s":"t","name":{}"#, Value::from(line.text())))
            }
            TraceAction::End => {
                self.event('E', track, now, format_args!(""));
                self.open.remove(&task);
                self.entities.entry(entity).or_default().free.insert(track);
            }
        }
    }

    /// Ends the slices of the calls that are still under way, and completes the file.
    fn end(&mut self, end: Time) {
        if self.has_ended {
            return;
        }
        self.has_ended = true;
        let time = end.min(self.until).max(self.now);
        let open: BTreeSet<OpenCall> = self.open.drain().map(|(_, call)| call).collect();
        for call in open {
            if call.is_waiting {
                self.event('E', call.track, time, format_args!(""));
            }
            self.event('E', call.track, time, format_args!(""));
        }
        self.put("]}\n");
        if self.result.is_ok() {
            self.result = self.file.flush();
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        if self.written > 0 {
            self.end(self.now);
        }
    }
}
