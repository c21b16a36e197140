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

use ges_runtime::ConfigInternals;
use ges_runtime::watch::TraceAction;
use serde_json::Value;

use super::args::TraceArgs;
use super::diagnostics::warn;
use super::sync::lock;
use crate::{Config, EntityId, Error, LogLine, Result, Time};

/// Perfetto's web page cannot load much more.
const MOST_BYTES: usize = 1 << 30;
const FORMAT: u32 = 1;

/// Dropping the last clone ends the file, as after a failed run.
#[derive(Clone)]
pub(super) struct TraceFile(Option<Arc<Mutex<Writer>>>);

impl TraceFile {
    /// The trace begins no sooner than `now`.
    pub fn attach(config: Config, args: &TraceArgs, now: Time) -> Result<(Config, Self)> {
        let Some(path) = &args.file else { return Ok((config, Self(None))) };
        let selection = args.selection()?;
        if crate::rank() > 0 {
            // Its marks go to rank 0.
            return Ok((config.marks(selection, |_| {}), Self(None)));
        }
        let file = File::options().write(true).create(true).truncate(false).open(path);
        let file =
            file.map_err(|cause| Error::input(format_args!("cannot write the trace to {}: {cause}", path.display())))?;
        let writer = Writer::new(file, selection.times.start.max(now), selection.times.end);
        let shared = Arc::new(Mutex::new(writer));
        let sink = Arc::clone(&shared);
        Ok((config.marks(selection, move |line| lock(&sink).add(line)), Self(Some(shared))))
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

type Ticket = (EntityId, u64);

/// A "process" and a "thread". The viewer wants the number of a thread to be unique in the file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Lane(usize, usize);

#[derive(Default)]
struct Lanes {
    process: usize,
    made: usize,
    free: BTreeSet<Lane>,
}

struct Writer {
    file: BufWriter<File>,
    /// The bytes so far. Old contents stay until there are any, so that bad input does not lose them.
    written: usize,
    result: io::Result<()>,
    has_ended: bool,
    /// The stretch that is traced, and the time of the last mark.
    from: Time,
    until: Time,
    now: Time,
    entities: HashMap<EntityId, Lanes>,
    lanes: usize,
    /// The lane of each call that is under way, and whether it is waiting.
    open: HashMap<(EntityId, Ticket), (Lane, bool)>,
    /// The arrows that have yet to arrive, by number.
    sent: HashMap<Ticket, u64>,
    arrows: u64,
}

impl Writer {
    fn new(file: File, from: Time, until: Time) -> Self {
        let (entities, open, sent) = Default::default();
        let (file, result) = (BufWriter::with_capacity(1 << 16, file), Ok(()));
        Self {
            file,
            written: 0,
            result,
            has_ended: false,
            from,
            until,
            now: from,
            entities,
            lanes: 0,
            open,
            sent,
            arrows: 0,
        }
    }

    fn put(&mut self, text: &str) {
        if self.written == 0 && self.file.get_ref().metadata().is_ok_and(|file| file.is_file()) {
            self.result = self.file.get_ref().set_len(0);
        }
        let head = || format!(r#"{{"displayTimeUnit":"ns","otherData":{{"format":{FORMAT}}},"traceEvents":["#);
        let before = if self.written == 0 { head() } else { if text.starts_with('{') { "," } else { "" }.to_owned() };
        self.written += before.len() + text.len() + 1;
        if self.result.is_ok() {
            self.result = write!(self.file, "{before}\n{text}");
        }
    }

    fn event(&mut self, phase: char, Lane(process, thread): Lane, time: Time, rest: fmt::Arguments<'_>) {
        let (micros, nanos) = (time.as_nanos() / 1000, time.as_nanos() % 1000);
        self.put(&format!(r#"{{"ph":"{phase}","pid":{process},"tid":{thread},"ts":{micros}.{nanos:03}{rest}}}"#));
    }

    fn begin(&mut self, lane: Lane, time: Time, category: &str, name: &str) {
        self.event('B', lane, time, format_args!(r#","cat":"{category}","name":{}"#, Value::from(name)));
    }

    fn name(&mut self, lane: Lane, what: &str, name: String) {
        self.event(
            'M',
            lane,
            Time::ZERO,
            format_args!(r#","name":"{what}_name","args":{{"name":{}}}"#, Value::from(name)),
        );
    }

    /// One that has been empty since the start of the trace, or else any that is empty now.
    fn take_lane(&mut self, entity: EntityId, ty: &str, unused: bool) -> Lane {
        let next = self.entities.len() + 1;
        let lanes = self.entities.entry(entity).or_insert_with(|| Lanes { process: next, ..Lanes::default() });
        if let Some(lane) = (!unused).then(|| lanes.free.pop_first()).flatten() {
            return lane;
        }
        (lanes.made, self.lanes) = (lanes.made + 1, self.lanes + 1);
        // Threads are numbered apart from processes, since the viewer takes equal numbers for a main thread.
        let (lane, made) = (Lane(lanes.process, 1_000_000_000 + self.lanes), lanes.made);
        if made == 1 {
            self.name(lane, "process", format!("{ty}{entity}"));
        }
        self.name(lane, "thread", format!("{ty}{entity} ({made})"));
        lane
    }

    fn arrive(&mut self, lane: Lane, cause: Ticket) {
        if let Some(arrow) = self.sent.remove(&cause) {
            self.event('f', lane, self.now, format_args!(r#","cat":"message","name":"message","bp":"e","id":{arrow}"#));
        }
    }

    fn add(&mut self, line: &LogLine) {
        let (Some((mark, ty, method)), Some(entity), false) = (line.mark(), line.entity(), self.has_ended) else {
            return;
        };
        let (now, task, category) =
            (line.time(), (entity, mark.task), if mark.is_process { "process" } else { "call" });
        if self.written >= MOST_BYTES {
            warn(format_args!(
                "the trace has 1 GiB at {now}, and ends there; narrow it with `--trace-entity` or `--trace-from`"
            ));
            return self.end(now);
        }
        self.now = now;
        let lane = match (self.open.get(&task), mark.act) {
            (Some(&(lane, _)), _) => lane,
            (None, TraceAction::Begin) => self.take_lane(entity, ty, false),
            // It has been waiting since before the trace began.
            (None, TraceAction::Resume(_) | TraceAction::End) => {
                let lane = self.take_lane(entity, ty, true);
                self.begin(lane, self.from, category, method);
                self.begin(lane, self.from, "wait", "a wait from before the trace");
                self.open.insert(task, (lane, true));
                lane
            }
            (None, _) => return,
        };
        if self.open.insert(task, (lane, mark.act == TraceAction::Wait)).is_some_and(|(_, was_waiting)| was_waiting) {
            self.event('E', lane, now, format_args!(""));
        }
        match mark.act {
            TraceAction::Begin => {
                self.begin(lane, now, category, method);
                self.arrive(lane, mark.task);
            }
            TraceAction::Wait => self.begin(lane, now, "wait", line.text()),
            TraceAction::Resume(cause) => self.arrive(lane, cause),
            TraceAction::Send(counter) => {
                self.arrows += 1;
                let arrow = self.arrows;
                self.sent.insert((entity, counter), arrow);
                self.event('s', lane, now, format_args!(r#","cat":"message","name":"message","id":{arrow}"#));
            }
            TraceAction::Log => {
                self.event('i', lane, now, format_args!(r#","cat":"log","s":"t","name":{}"#, Value::from(line.text())))
            }
            TraceAction::End => {
                self.event('E', lane, now, format_args!(""));
                self.open.remove(&task);
                self.entities.entry(entity).or_default().free.insert(lane);
            }
        }
    }

    /// Cuts off the calls that are still under way.
    fn end(&mut self, end: Time) {
        if std::mem::replace(&mut self.has_ended, true) {
            return;
        }
        let open: BTreeSet<_> = self.open.drain().map(|(_, open)| open).collect();
        for lane in
            open.into_iter().flat_map(|(lane, is_waiting)| std::iter::repeat_n(lane, 1 + usize::from(is_waiting)))
        {
            self.event('E', lane, end.min(self.until).max(self.now), format_args!(""));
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
