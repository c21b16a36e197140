//! What a core shows of itself and of its entities, between events. Looking changes nothing.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::core::Core;
use super::data::statistics::Stats;
use super::parts::ids::{SlotId, TaskId};
use super::parts::tasks::Status;
use crate::deadlock::Source;
use crate::metrics::{EntityMeters, MetricSummary};
use crate::value::Outline;
use crate::{EntityId, Error, Time};

/// An entity's view lists no more of its waits than this, and a wait no more of its answers.
const MOST_LISTED: usize = 20;

/// A core at one moment.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct CoreSample {
    /// What the core has done.
    pub stats: Stats,
    /// A time that is no later than the core's next event.
    pub next: Time,
    /// The number of events that wait for their time.
    pub queued: usize,
    /// The number of entities.
    pub entities: usize,
    /// The number of calls and processes that are suspended.
    pub suspended: usize,
    /// The number of calls and resumptions that wait for a taken entity.
    pub wait_queue_length: usize,
}

/// Which entities to show.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Query {
    /// An entity must match each of these words, which are in lower case. `#12` is an id, `core:1` a core, and any other
    /// word is looked for in the type, the host and the suspended methods.
    pub words: Vec<String>,
    /// Only the matching entities after this id are shown.
    pub after: Option<EntityId>,
    /// No more than this many entities are shown.
    pub most: usize,
}

/// One entity.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EntityView {
    /// The entity's id.
    pub id: EntityId,
    /// The name of the entity's struct.
    pub ty: String,
    /// The core that has the entity.
    pub core: usize,
    /// The name of the entity's host.
    pub host: Option<String>,
    /// Whether the entity has crashed.
    pub is_down: bool,
    /// The entity's fields, or why they cannot be read.
    pub state: Result<Outline, String>,
    /// The number of the entity's suspended calls and processes.
    pub suspended: usize,
    /// The oldest suspended calls and processes.
    pub waits: Vec<WaitView>,
    /// The number of calls that wait for the entity.
    pub wait_queue_length: usize,
    /// The total of each of its counters, the mean of each sampled metric, and the present level of each gauge.
    pub metrics: Vec<(String, f64)>,
}

/// One suspended call or process.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WaitView {
    /// The name of the method.
    pub method: String,
    /// A description that completes "it waits for".
    pub what: String,
    /// When the wait began.
    pub since: Time,
    /// When the wait ends at the latest.
    pub until: Option<Time>,
    /// Whether the call keeps its entity meanwhile.
    pub keeps_entity: bool,
}

/// Whether a text contains a part, in any ASCII case.
fn has(text: &str, part: &str) -> bool {
    part.is_empty() || text.as_bytes().windows(part.len()).any(|it| it.eq_ignore_ascii_case(part.as_bytes()))
}

impl Query {
    /// Whether the query's words match an entity that was viewed earlier.
    #[must_use]
    pub fn matches(&self, view: &EntityView) -> bool {
        let texts = || [&view.ty].into_iter().chain(&view.host).chain(view.waits.iter().map(|wait| &wait.method));
        self.words.iter().all(|word| match Word::read(word) {
            Word::Core(core) => core == view.core,
            Word::Id(part, wanted) => view.id == wanted && has(&view.ty, part),
            Word::Text(part) => texts().any(|text| has(text, part)),
        })
    }
}

impl Core {
    /// The core's counts at this moment.
    pub fn sample(&mut self) -> CoreSample {
        CoreSample {
            stats: self.stats(),
            next: self.next_time(),
            queued: self.events.queued(),
            entities: self.entities.len(),
            suspended: self.tasks.in_use(),
            wait_queue_length: self.tasks.waiters(),
        }
    }

    /// The metrics so far, of the core's entities and of those that have ended here.
    #[must_use]
    pub fn metric_summaries(&self) -> BTreeMap<String, MetricSummary> {
        let meters = self.entities.occupied().filter_map(|(_, at)| Some(&self.entities[at].extra.as_ref()?.meters));
        self.measurements.metric_summaries(meters)
    }

    /// The meters of the core's entities up to `now`, and of those that have ended here as far as they were kept.
    #[must_use]
    pub fn entity_meters(&self, now: Time) -> EntityMeters {
        let mut all: EntityMeters = self.meters_of_ended();
        for (id, at) in self.entities.occupied() {
            let slot = &self.entities[at];
            all.count_entity(slot.state.ty().name);
            if let Some(extra) = &slot.extra {
                all.add(id, slot.state.ty().name, &extra.meters, now);
            }
        }
        all
    }

    /// How many of the core's entities match the words of a query, and the views that the query asks for.
    pub fn view_entities(&mut self, query: &Query, now: Time) -> (usize, Vec<EntityView>) {
        let all = self.entities.occupied();
        let words: Vec<_> = query.words.iter().map(|word| Word::read(word)).collect();
        let mut found: Vec<_> = all.filter(|&(id, at)| words.iter().all(|word| self.matches(id, at, word))).collect();
        let matches = found.len();
        found.retain(|&(id, _)| Some(id) > query.after);
        if found.len() > query.most {
            found.select_nth_unstable(query.most);
            found.truncate(query.most);
        }
        (matches, found.into_iter().map(|(id, at)| self.view(id, at, now)).collect())
    }

    fn matches(&self, id: EntityId, at: SlotId, word: &Word<'_>) -> bool {
        let slot = &self.entities[at];
        let ty: &str = slot.state.ty().name;
        match *word {
            Word::Core(core) => core == self.index,
            Word::Id(part, wanted) => id == wanted && has(ty, part),
            Word::Text(part) => {
                has(ty, part)
                    || self.host_name(id).is_some_and(|host| has(host, part))
                    || slot.suspended() > 0
                        && self.sleepers(at).into_iter().any(|task| has(self.tasks[task].method_name(), part))
            }
        }
    }

    fn host_name(&self, id: EntityId) -> Option<&str> {
        Some(self.settings.network.hosts()?[self.shared.host_of(id)?].name())
    }

    fn view(&mut self, id: EntityId, at: SlotId, now: Time) -> EntityView {
        self.turn_to(at, now);
        let slot = &self.entities[at];
        let sleepers: Vec<TaskId> = self.sleepers(at);
        let state = match Error::catch(|| Ok((slot.state.ty().outline)(&slot.state))) {
            Ok(Some(outline)) => Ok(outline),
            Ok(None) => Err("a suspended method has its fields borrowed".to_owned()),
            Err(error) => Err(error.cause().to_owned()),
        };
        EntityView {
            id,
            ty: slot.state.ty().name.to_owned(),
            core: self.index,
            host: self.host_name(id).map(str::to_owned),
            is_down: slot.snapshot_state().is_some_and(|snapshot_state| snapshot_state.down),
            state,
            suspended: sleepers.len(),
            waits: sleepers.into_iter().take(MOST_LISTED).map(|task| self.describe_wait(task)).collect(),
            wait_queue_length: slot.waiting_calls().len(),
            metrics: slot.extra.as_ref().map(|extra| extra.meters.present_values()).unwrap_or_default(),
        }
    }

    /// Describes a suspended task of the current entity.
    pub(super) fn describe_wait(&self, id: TaskId) -> WaitView {
        let task = &self.tasks[id];
        let wait = task.wait;
        let alarm = task.alarm.filter(|&alarm| self.events.is_wake_up(alarm, (self.run.entity(), wait.token)));
        let until: Option<Time> = alarm.map(|alarm| self.events[alarm].time);
        let what = match wait {
            _ if task.status == Status::Ready => "its entity, which is taken".to_owned(),
            _ if wait.is_call() => self.describe_source(Source::Call(wait.callee, wait.method)),
            _ if wait.watches => "a condition".to_owned(),
            _ if wait.needed > 0 => self.describe_answers(id),
            _ if until.is_some() && task.holds_entity() => "the end of its busy time".to_owned(),
            _ if until.is_some() => "the end of a delay".to_owned(),
            _ => "an interrupt".to_owned(),
        };
        let method = task.method_name().to_owned();
        WaitView { method, what, since: task.since, until, keeps_entity: task.holds_entity() }
    }

    fn describe_answers(&self, id: TaskId) -> String {
        let task = &self.tasks[id];
        let expected = self.entities[task.slot()].extra.iter().flat_map(|extra| &extra.expected);
        let open = expected.filter(|(_, it)| it.wait == Some(task.wait.token) && it.arrival.is_none());
        let sources: BTreeMap<_, _> = open.map(|(token, it)| (token, it.source)).collect();
        let listed: Vec<_> = sources.values().take(MOST_LISTED).map(|&source| self.describe_source(source)).collect();
        match (sources.len(), listed.join(", ")) {
            (1, only) => only,
            (all, list) => {
                format!("{} of {all}: {list}{}", task.wait.needed, if all > MOST_LISTED { ", …" } else { "" })
            }
        }
    }

    fn describe_source(&self, source: Source) -> String {
        match source {
            Source::Call(entity, row) => {
                let method = self.rows[usize::from(row)].method;
                format!("the reply of {}{entity}.{}", method.owner, method.name)
            }
            Source::Signal => "a queue or a resumer".to_owned(),
            Source::Join => "the end of a process".to_owned(),
            Source::Permit => "a permit".to_owned(),
            Source::Host => "a computation or a disk".to_owned(),
        }
    }
}

/// One word of a query.
enum Word<'a> {
    Core(usize),
    /// An id, with what stands before the `#`, which is part of the entity's type.
    Id(&'a str, EntityId),
    Text(&'a str),
}

impl<'a> Word<'a> {
    fn read(word: &'a str) -> Self {
        let core = word.strip_prefix("core:").and_then(|core| core.parse().ok()).map(Self::Core);
        let id = || word.split_once('#').and_then(|(ty, id)| Some(Self::Id(ty, EntityId::parse(id)?)));
        core.or_else(id).unwrap_or(Self::Text(word))
    }
}
