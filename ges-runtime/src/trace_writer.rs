//! A timeline in simulated time, in the JSON form of the Trace Event Format, which Perfetto opens.
//!
//! An entity is a "process" there, and has a "thread" for each of its calls that are under way at once. A call is a
//! slice, its waits are slices inside it, and an arrow leads from each send to the call or the resumption that it
//! causes.
//!
//! Only the command line uses this module. It is here because it runs for each event, and must be optimised.

use std::collections::BTreeSet;
use std::fmt;
use std::fs::File;
use std::io::{self, BufWriter, Write};

use ges_core::{EntityId, LogLine, Time};
use rustc_hash::FxHashMap;

use crate::watch::TraceAction;

const FORMAT: u32 = 1;

/// Makes a JSON string of a text.
type Quote = fn(&str) -> String;

/// The sender of an event and its counter, which identify the event. A call is known by the event that started it.
type EventId = (EntityId, u64);

/// A "process" and a "thread" of the viewer, which needs the number of a thread to be unique in the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Track {
    process: usize,
    thread: usize,
}

/// The tracks of one entity.
#[derive(Debug, Default)]
struct EntityTracks {
    process: usize,
    made: usize,
    free: BTreeSet<Track>,
}

/// A call that is under way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct OpenCall {
    track: Track,
    is_waiting: bool,
}

/// Writes trace records to a file. Dropping it ends the file, as after a failed run.
#[derive(Debug)]
pub struct TraceWriter {
    quote: Quote,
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
    entities: FxHashMap<EntityId, EntityTracks>,
    /// The number of tracks of all entities.
    tracks: usize,
    open: FxHashMap<(EntityId, EventId), OpenCall>,
    /// The number of the arrow for each event that was sent and has not arrived yet.
    sent: FxHashMap<EventId, u64>,
    arrows: u64,
}

impl TraceWriter {
    /// A writer for the simulated time from `from` to `until`.
    #[must_use]
    pub fn new(file: File, from: Time, until: Time, quote: Quote) -> Self {
        Self {
            quote,
            file: BufWriter::with_capacity(1 << 16, file),
            written: 0,
            result: Ok(()),
            has_ended: false,
            from,
            until,
            now: from,
            entities: FxHashMap::default(),
            tracks: 0,
            open: FxHashMap::default(),
            sent: FxHashMap::default(),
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
        let name: String = (self.quote)(name);
        self.event('B', track, time, format_args!(r#","cat":"{category}","name":{name}"#));
    }

    fn name(&mut self, track: Track, what: &str, name: String) {
        let name: String = (self.quote)(&name);
        self.event('M', track, Time::ZERO, format_args!(r#","name":"{what}_name","args":{{"name":{name}}}"#));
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

    /// The number of bytes written, or `None` if the trace has ended.
    #[must_use]
    pub fn size(&self) -> Option<usize> {
        (!self.has_ended).then_some(self.written)
    }

    /// Whether no call has been written.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.entities.is_empty()
    }

    /// The first error of writing, after which nothing more was written.
    #[must_use]
    pub fn error(&self) -> Option<&io::Error> {
        self.result.as_ref().err()
    }

    /// Writes a trace record. Any other line is ignored.
    pub fn add(&mut self, line: &LogLine) {
        if self.has_ended {
            return;
        }
        let Some((record, ty, method)) = line.trace_record() else { return };
        let Some(entity) = line.entity() else { return };
        let now = line.time();
        let task = (entity, record.task);
        let category = if record.is_process { "process" } else { "call" };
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
                let name: String = (self.quote)(line.text());
                self.event('i', track, now, format_args!(r#","cat":"log","s":"t","name":{name}"#));
            }
            TraceAction::End => {
                self.event('E', track, now, format_args!(""));
                self.open.remove(&task);
                self.entities.entry(entity).or_default().free.insert(track);
            }
        }
    }

    /// Ends the slices of the calls that are still under way, and completes the file.
    pub fn end(&mut self, end: Time) {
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

impl Drop for TraceWriter {
    fn drop(&mut self) {
        if self.written > 0 {
            self.end(self.now);
        }
    }
}
