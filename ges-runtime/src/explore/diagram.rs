//! A sequence diagram, as a table with a row for each event and a lane for each entity.

use std::collections::{BTreeMap, BTreeSet};

use ges_core::engine::RecordedEvent;
use ges_core::faults::Action;
use ges_core::{EntityId, Fault, Time};

use super::headline::{Part, headline};
use super::html::escaped;
use super::story::{Story, is_stale};

/// The entities beyond so many share one lane.
const MOST_LANES: usize = 10;
const LANE_PIXELS: usize = 76;

pub(super) struct Diagram<'a> {
    story: &'a Story,
    faults: &'a [Fault],
    /// The entities that have a lane of their own, in order.
    pub lanes: Vec<EntityId>,
    has_shared_lane: bool,
}

impl<'a> Diagram<'a> {
    /// The lanes go to the entities that the chosen events mention most.
    pub fn new(story: &'a Story, faults: &'a [Fault]) -> Self {
        let mut mentions: BTreeMap<EntityId, usize> = BTreeMap::new();
        for &at in &story.chosen {
            let weight: usize =
                if [story.failing, story.contradicted].contains(&Some(at)) { story.chosen.len() } else { 1 };
            for entity in story.events[at].sender.into_iter().chain([story.events[at].entity]) {
                *mentions.entry(entity).or_default() += weight;
            }
        }
        let mut lanes: Vec<EntityId> = mentions.keys().copied().collect();
        lanes.sort_by_key(|entity| std::cmp::Reverse(mentions[entity]));
        lanes.truncate(MOST_LANES);
        lanes.sort_unstable();
        let has_shared_lane: bool = story.entities.keys().any(|entity| !lanes.contains(entity));
        Self { story, faults, lanes, has_shared_lane }
    }

    /// The middle of an entity's lane, in pixels.
    fn middle(&self, entity: EntityId) -> usize {
        self.lanes.binary_search(&entity).unwrap_or(self.lanes.len()) * LANE_PIXELS + LANE_PIXELS / 2
    }

    /// The diagram of the events at these positions, with the faults that begin or end from `start` to `end`. The id of a
    /// row of the violation is `name`, a hyphen and its position.
    pub fn table(&self, shown: &BTreeSet<usize>, start: Time, end: Time, name: &str) -> String {
        let names = self
            .lanes
            .iter()
            .map(|&entity| self.story.name(entity))
            .chain(self.has_shared_lane.then(|| "others".into()));
        let heads: Vec<String> =
            names.map(|name| format!("<span>{}</span>", escaped(&name).replace('#', "<wbr>#"))).collect();
        let mut out = format!(
            "<table class=\"diagram\" style=\"--lane:{LANE_PIXELS}px;--lanes:{}\"><thead><tr><th>time</th><th>{}</th>\
             <th>event, and what it has changed in the entity that got it</th></tr></thead><tbody>\n",
            heads.len(),
            heads.concat(),
        );
        let mut edges: Vec<(Time, bool, &Fault)> =
            self.faults.iter().flat_map(|fault| [(fault.at, true, fault), (fault.end(), false, fault)]).collect();
        edges.retain(|(time, ..)| (start..=end).contains(time));
        edges.sort_by_key(|(time, ..)| *time);
        let mut edges = edges.into_iter().peekable();
        let mut skipped: Vec<&RecordedEvent> = Vec::new();
        for (at, event) in
            self.story.events.iter().enumerate().filter(|(_, it)| it.order.time() >= start && !is_stale(it))
        {
            while let Some((time, begins, fault)) = edges.next_if(|(time, ..)| *time <= event.order.time()) {
                out += &self.skipped_row(&std::mem::take(&mut skipped));
                out += &self.fault_row(time, begins, fault);
            }
            if shown.contains(&at) {
                out += &self.skipped_row(&std::mem::take(&mut skipped));
                out += &self.event_row(at, event, name);
            } else {
                skipped.push(event);
            }
        }
        out += &self.skipped_row(&skipped);
        out.extend(edges.map(|(time, begins, fault)| self.fault_row(time, begins, fault)));
        out + "</tbody></table>\n"
    }

    /// A row whose lanes show who is down or paused at a time.
    fn row(&self, class: &str, time: Time, label: &str, marks: &str, text: &str) -> String {
        let band = |fault: &Fault| {
            let (Action::Crash(entity) | Action::Pause(entity)) = &fault.action else { return None };
            let is_shown: bool = (fault.at..fault.end()).contains(&time) && self.lanes.contains(&entity.id());
            is_shown
                .then(|| format!("<i class=\"{}\" style=\"left:{}px\"></i>", fault.kind(), self.middle(entity.id())))
        };
        let bands: String = self.faults.iter().filter_map(band).collect();
        format!("<tr class=\"{class}\"><td>{label}</td><td>{bands}{marks}</td><td>{text}</td></tr>\n")
    }

    fn fault_row(&self, time: Time, begins: bool, fault: &Fault) -> String {
        let text = format!(
            "{}: <b>{}</b>",
            if begins { "fault begins" } else { "fault ends" },
            escaped(&fault.action.to_string())
        );
        self.row("fault", time, &time_label(time), "", &text)
    }

    fn skipped_row(&self, events: &[&RecordedEvent]) -> String {
        let Some(first) = events.first() else { return String::new() };
        let lost: String = match events.iter().filter(|event| event.lost_to.is_some()).count() {
            0 => String::new(),
            count => format!(", {count} lost"),
        };
        self.row("skipped", first.order.time(), "", "", &format!("{} more{lost}", events.len()))
    }

    fn event_row(&self, at: usize, event: &RecordedEvent, table: &str) -> String {
        let to: usize = self.middle(event.entity);
        let end: &str = if event.lost_to.is_some() { "cross" } else { "dot" };
        let mut marks = format!("<i class=\"{end}\" style=\"left:{to}px\"></i>");
        if let Some(from) = event.sender.map(|sender| self.middle(sender)).filter(|&from| from != to) {
            let (direction, left, width) = (if from < to { "right" } else { "left" }, from.min(to), from.abs_diff(to));
            marks += &format!("<i class=\"arrow {direction}\" style=\"left:{left}px;width:{width}px\"></i>");
        }
        let (class, remark) = match Some(at) {
            at if at == self.story.failing => ("failing", "<strong>The violation is here.</strong>"),
            at if at == self.story.contradicted => ("failing", "<strong>The violation contradicts this.</strong>"),
            _ if event.lost_to.is_some() => ("lost", ""),
            _ => ("", ""),
        };
        if !remark.is_empty() {
            marks += &format!("<a id=\"{table}-{at}\"></a>");
        }
        let lines = |class: &str, lines: &[String]| -> String {
            lines.iter().map(|line| format!("<div class=\"{class}\">{}</div>", escaped(line))).collect()
        };
        let text: String =
            [self.headline(event), lines("change", &event.changes), lines("note", &event.notes)].concat();
        self.row(class, event.order.time(), &time_label(event.order.time()), &marks, &(text + remark))
    }

    fn headline(&self, event: &RecordedEvent) -> String {
        let marked_up = |(part, words): (Part, String)| match part {
            Part::Plain => escaped(&words),
            Part::Subject => format!("<b>{}</b>", escaped(&words)),
            Part::Fault => format!("<em>{}</em>", escaped(&words)),
            Part::Aside => format!("<small>{}</small>", escaped(&words)),
        };
        headline(self.story, event).into_iter().map(marked_up).collect()
    }
}

fn time_label(time: Time) -> String {
    if time.as_nanos() < 100_000 { format!("{time:.9}") } else { format!("{time:.6}") }
}
