//! Records events with their arguments and their effects, for the report of a failure.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::slot::Slot;
use crate::EntityId;
use crate::engine::data::observation::{RecordedEvent, RecordedKind, Recording};
use crate::types::event::{Event, Key, Kind, OF_SCHEDULE};
use crate::types::state::Access;
use crate::value::{Outline, show};

/// A state of more bytes than this is not shown, since it is read after each event.
const LARGEST_STATE: usize = 64 << 10;
/// An event lists at most so many changes, and so many notes.
const MOST_LINES: usize = 12;

#[derive(Default)]
pub(crate) struct Recorder {
    recording: Recording,
    /// For each entity, the counters that each of its events has used up, with the position of that event.
    counters: FxHashMap<EntityId, Vec<(Range<u64>, usize)>>,
}

fn state_of(slot: &Slot) -> Option<Outline> {
    let bytes: Vec<u8> = slot.state.admits(Access::Exclusive).then(|| show::bytes(&slot.state.writer()))?;
    Some(if bytes.len() > LARGEST_STATE { Outline::Text("too large to show".to_owned()) } else { show::read(&bytes) })
}

fn values_of(event: &mut Event) -> String {
    match event.outline() {
        Some(Outline::List(arguments)) if event.kind() != Kind::Reply => {
            let named = event.method().parameters.iter().zip(&arguments);
            Vec::from_iter(named.map(|(name, value)| format!("{name}: {}", show::brief(value)))).join(", ")
        }
        other => other.as_ref().map(show::brief).unwrap_or_default(),
    }
}

fn shorten(lines: &mut Vec<String>) {
    if lines.len() > MOST_LINES {
        let more: String = format!("and {} more", lines.len() - MOST_LINES + 1);
        lines.truncate(MOST_LINES - 1);
        lines.push(more);
    }
}

impl Recorder {
    /// Begins the record of an event that is due. `slot` is that of its entity, if there is one.
    pub fn begin_event(&mut self, event: &mut Event, order: Key, slot: Option<&Slot>) {
        let kind: RecordedKind = match event.kind() {
            Kind::Crash => RecordedKind::Crash,
            Kind::Restart => RecordedKind::Restart,
            Kind::Reply => RecordedKind::Reply,
            Kind::Wake => RecordedKind::Wake,
            Kind::Timer => RecordedKind::Timer,
            _ if event.counter & OF_SCHEDULE != 0 => RecordedKind::Duplicate,
            _ => RecordedKind::Call,
        };
        let counter: u64 = event.counter & !OF_SCHEDULE;
        let sent: &[(Range<u64>, usize)] = self.counters.get(&event.sender).map_or(&[], Vec::as_slice);
        let cause = sent.get(sent.partition_point(|(counters, _)| counters.end <= counter));
        self.recording.events.push(RecordedEvent {
            order,
            entity: event.target,
            sender: Some(event.sender).filter(|&sender| sender != EntityId::SETUP),
            kind,
            method: event.method().name,
            values: values_of(event),
            cause: cause.filter(|(counters, _)| counters.contains(&counter)).map(|(_, position)| *position),
            lost_to: None,
            changes: Vec::new(),
            notes: Vec::new(),
            agreements: Vec::new(),
        });
        if let Some(slot) = slot {
            let describe = || (format!("{}{}", slot.state.ty().name, event.target), state_of(slot));
            self.recording.entities.entry(event.target).or_insert_with(describe);
        }
    }

    /// Completes the record of an event that has left its entity in this `slot`. The entity's counter was `before` then.
    pub fn end_event(&mut self, slot: &Slot, before: u64) {
        let position: usize = self.recording.events.len() - 1;
        let event: &mut RecordedEvent = &mut self.recording.events[position];
        self.counters.entry(event.entity).or_default().push((before..slot.counter, position));
        shorten(&mut event.notes);
        let (Some((_, known)), Some(new)) = (self.recording.entities.get_mut(&event.entity), state_of(slot)) else {
            return;
        };
        if let (Some(Outline::Fields(old)), Outline::Fields(new)) = (&*known, &new) {
            for (name, value) in new {
                let earlier: Option<&Outline> = old.iter().find(|(other, _)| other == name).map(|(_, earlier)| earlier);
                show::changes(name, earlier.unwrap_or(&Outline::Nothing), value, &mut event.changes);
            }
        } else if let Some(old) = known {
            show::changes("self", old, &new, &mut event.changes);
        }
        shorten(&mut event.changes);
        *known = Some(new);
    }

    /// Adds a line on what the current event has done.
    pub fn note(&mut self, text: String) {
        if let Some(event) = self.recording.events.last_mut() {
            event.notes.push(text);
        }
    }

    pub fn note_agreement(&mut self, subject: u64, [name, key, value]: [String; 3]) {
        self.note(format!("states that {name:?} for {key} is {value}"));
        if let Some(event) = self.recording.events.last_mut() {
            event.agreements.push((subject, value));
        }
    }

    pub fn note_loss(&mut self, cause: &'static str) {
        if let Some(event) = self.recording.events.last_mut() {
            event.lost_to = Some(cause);
        }
    }

    pub fn finish(self) -> Recording {
        self.recording
    }
}
