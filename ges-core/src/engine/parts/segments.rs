//! The earlier segments of a journal, which are kept for as long as they rebuild a task that is still suspended.
//!
//! An entity whose tasks overlap is never without a stack. Its journal is therefore cut into *segments*, each a snapshot
//! and the inputs since. A snapshot has no stacks, so a task is rebuilt by replaying the segments in which it has run,
//! and all other segments can be dropped. But to replay a segment takes every task that ran in it, so segments that mix
//! old and new tasks would form a chain without end. *Generations* break that chain:
//!
//! ```text
//! generation 0                 generation 1
//! | P and Q, many rounds     | P to its loop head | P, many rounds | Q to its loop head | P and Q ...
//!   shared                     private to P         shared           private to Q         shared
//! ```
//!
//! A task is *old* if it began in an earlier generation. An old task runs only in segments that are private to it, and
//! all other tasks run in the shared segments of their generation. When a task ends, or begins anew at the head of its
//! loop, its private segments are dropped, and so is its generation once that has no other task.
//!
//! Private segments cost a snapshot each, so a generation has an allowance for them. When that is spent, it and all
//! later generations are merged into the present one, and the next attempt is made when that has doubled.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::id::Ticket;
use crate::value::{Attachments, Hazard};
use crate::{Result, wire};

/// Who may run in a segment. A task is known by the call that it serves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Owner {
    Generation(u64),
    Task(Ticket),
}

impl Default for Owner {
    fn default() -> Self {
        Self::Generation(0)
    }
}

/// A segment that takes no more inputs. Checkpoints store this.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Segment {
    pub bytes: Vec<u8>,
    /// A hash of all that the entity has put out in the segment.
    pub outputs: u64,
    /// If the segment ends within its last event: the number of turns that the wait queue has given out by then.
    pub last_turn: Option<u64>,
    #[serde(skip)]
    pub attachments: Attachments,
}

/// What must happen to a journal before a task runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Plan {
    /// The task runs in the open segment.
    Continue,
    /// The task is old, and the allowance for it is spent.
    Merge,
    /// The task needs another segment.
    Cut,
    /// The generation is full.
    NewGeneration,
}

/// The tasks that are to run in the open segment after a merge.
#[derive(Clone, Copy)]
pub(crate) enum Merge {
    All,
    /// The task that is about to resume, if any, and the one to which the open segment is private.
    For(Option<Ticket>),
}

/// Which segments and tasks belong to which generation. Checkpoints store this.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Generations {
    present: u64,
    /// The owner of the segment that takes inputs.
    open: Owner,
    /// The bytes in the closed segments of the present generation.
    closed_bytes: usize,
    /// The size that the present generation must reach, after a merge.
    least: usize,
    /// The generation of each old task.
    old: BTreeMap<Ticket, u64>,
    /// The bytes that each earlier generation may still spend on private segments.
    allowances: BTreeMap<u64, usize>,
}

/// The closed segments of a journal. Clones share their bytes.
#[derive(Clone, Default)]
pub(crate) struct Segments {
    closed: Vec<(Owner, Arc<Segment>)>,
    generations: Generations,
    /// The bytes in all closed segments.
    len: usize,
    /// The hazards of the values in all segments, also in those that were dropped.
    hazards: Attachments,
    /// The task whose allowance was spent last.
    unbounded: Option<Ticket>,
}

impl Segments {
    pub fn len(&self) -> usize {
        self.len
    }

    /// The closed segments, oldest first.
    pub fn iter(&self) -> impl Iterator<Item = &Segment> {
        self.closed.iter().map(|(_, segment)| &**segment)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Arc<Segment>> {
        self.closed.iter_mut().map(|(_, segment)| segment)
    }

    pub fn hazards(&self) -> impl Iterator<Item = &'static Hazard> {
        self.hazards.hazards()
    }

    pub fn has_old_tasks(&self) -> bool {
        !self.generations.old.is_empty()
    }

    /// The task to which the open segment is private.
    pub fn private_to(&self) -> Option<Ticket> {
        if let Owner::Task(task) = self.generations.open { Some(task) } else { None }
    }

    /// A task that has run for too long to be kept apart from the others.
    pub fn unbounded(&self) -> Option<Ticket> {
        self.unbounded
    }

    /// Decides what must happen before the task `next` resumes, or before a call starts if that is `None`. The open
    /// segment has `open_len` bytes, and a generation is `full` at that size.
    pub fn plan(&self, next: Option<Ticket>, open_len: usize, full: usize) -> Plan {
        let Generations { closed_bytes, least, old, allowances, .. } = &self.generations;
        let private_to: Option<Ticket> = self.private_to();
        if private_to.is_some() && private_to == next {
            return Plan::Continue;
        }
        let generation: Option<&u64> = next.and_then(|task| old.get(&task));
        if generation.is_some_and(|generation| allowances.get(generation).is_none_or(|&left| left == 0)) {
            return Plan::Merge;
        }
        let size: usize = closed_bytes + if private_to.is_some() { 0 } else { open_len };
        if size >= full.max(*least) {
            Plan::NewGeneration
        } else if generation.is_some() || private_to.is_some() {
            Plan::Cut
        } else {
            Plan::Continue
        }
    }

    /// Adds the open segment to the closed ones.
    pub fn close(&mut self, segment: Segment) {
        let generations: &mut Generations = &mut self.generations;
        let bytes: usize = segment.bytes.len();
        match generations.open {
            Owner::Generation(_) => generations.closed_bytes += bytes,
            Owner::Task(task) => {
                let allowance = generations.old.get(&task).and_then(|born| generations.allowances.get_mut(born));
                if let Some(left) = allowance {
                    *left = left.saturating_sub(bytes);
                }
            }
        }
        self.len += bytes;
        self.hazards.add_hazards_of(&segment.attachments);
        self.closed.push((generations.open, Arc::new(segment)));
    }

    /// Makes the suspended `tasks` old. A snapshot for each of them and one more take `snapshots` bytes.
    pub fn begin_generation(&mut self, tasks: &[Ticket], snapshots: usize) {
        let generations: &mut Generations = &mut self.generations;
        for &task in tasks {
            generations.old.entry(task).or_insert(generations.present);
        }
        let allowance: usize = (generations.closed_bytes / 4).max(snapshots.saturating_mul(2));
        generations.allowances.insert(generations.present, allowance);
        generations.present += 1;
        generations.closed_bytes = 0;
        generations.least = 0;
    }

    /// Drops what none of the suspended `tasks` needs, and opens a segment for `next`. The `tasks` are sorted.
    pub fn open(&mut self, tasks: &[Ticket], next: Option<Ticket>) {
        let Generations { present, open, old, allowances, .. } = &mut self.generations;
        let needs_before: usize = old.len() + allowances.len();
        old.retain(|task, _| tasks.binary_search(task).is_ok());
        let needed: BTreeSet<u64> = old.values().copied().collect();
        allowances.retain(|generation, _| needed.contains(generation));
        *open = next.filter(|task| old.contains_key(task)).map_or(Owner::Generation(*present), Owner::Task);
        // A journal that keeps growing has many segments, and must not pay for each of them at each cut.
        if old.len() + allowances.len() == needs_before {
            return;
        }
        self.closed.retain(|(owner, _)| match owner {
            Owner::Generation(generation) => generation == present || needed.contains(generation),
            Owner::Task(task) => old.contains_key(task),
        });
        self.len = self.iter().map(|segment| segment.bytes.len()).sum();
    }

    /// Merges enough generations into the present one for the tasks of `scope` to run in the open segment, and has the
    /// present generation double before it ends.
    pub fn merge(&mut self, open_len: usize, scope: Merge) {
        let private_to: Option<Ticket> = self.private_to();
        let Generations { present, open, closed_bytes, least, old, allowances } = &mut self.generations;
        let first: u64 = match scope {
            Merge::All => 0,
            Merge::For(next) => {
                let generations = next.iter().chain(&private_to).filter_map(|task| old.get(task).copied());
                generations.min().unwrap_or(*present)
            }
        };
        self.unbounded = if let Merge::For(next) = scope { next } else { None };
        *open = Owner::Generation(*present);
        *closed_bytes = 0;
        for (owner, segment) in &mut self.closed {
            let generation: u64 = match owner {
                Owner::Generation(generation) => *generation,
                Owner::Task(task) => old.get(task).copied().unwrap_or(*present),
            };
            if generation >= first {
                *owner = *open;
                *closed_bytes += segment.bytes.len();
            }
        }
        old.retain(|_, generation| *generation < first);
        allowances.retain(|generation, _| *generation < first);
        *least = 2 * (*closed_bytes + open_len);
    }

    /// Appends the segments, with the ids of their shared data.
    pub fn write(&self, out: &mut Vec<u8>) -> Result<()> {
        wire::write(&(&self.generations, self.closed.len()), out)?;
        for (owner, segment) in &self.closed {
            wire::write(&(owner, &**segment), out)?;
            segment.attachments.write_ids(out)?;
        }
        Ok(())
    }

    pub fn read(bytes: &mut &[u8]) -> Result<Self> {
        let (generations, count): (Generations, usize) = wire::read(bytes)?;
        let mut segments = Self { generations, ..Self::default() };
        for _ in 0..count {
            let (owner, mut segment): (Owner, Segment) = wire::read(bytes)?;
            segment.attachments = Attachments::read_ids(bytes)?;
            segments.len += segment.bytes.len();
            segments.closed.push((owner, Arc::new(segment)));
        }
        Ok(segments)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::EntityId;

    const P: Ticket = (EntityId::SETUP, 1);
    const Q: Ticket = (EntityId::SETUP, 2);

    fn cut(segments: &mut Segments, bytes: usize, tasks: &[Ticket], next: Option<Ticket>) {
        segments.close(Segment { bytes: vec![0; bytes], ..Segment::default() });
        segments.open(tasks, next);
    }

    /// A full generation in which `P` and `Q` began, and an open segment for `P`. The allowance is 1,024 bytes.
    fn with_two_old_tasks() -> Segments {
        let mut segments = Segments::default();
        assert_eq!(segments.plan(Some(P), 4095, 4096), Plan::Continue);
        assert_eq!(segments.plan(Some(P), 4096, 4096), Plan::NewGeneration);
        segments.close(Segment { bytes: vec![0; 4096], ..Segment::default() });
        segments.begin_generation(&[P, Q], 10);
        segments.open(&[P, Q], Some(P));
        segments
    }

    #[test]
    fn a_generation_is_dropped_when_its_last_task_has_begun_anew() {
        let mut segments = with_two_old_tasks();
        assert_eq!(
            [Some(P), Some(Q), None].map(|next| segments.plan(next, 50, 4096)),
            [Plan::Continue, Plan::Cut, Plan::Cut]
        );
        cut(&mut segments, 50, &[Q], None);
        assert_eq!((segments.len(), segments.plan(Some(P), 70, 4096)), (4096, Plan::Continue));
        cut(&mut segments, 70, &[P, Q], Some(Q));
        assert_eq!((segments.len(), segments.private_to()), (4096 + 70, Some(Q)));
        cut(&mut segments, 50, &[P], None);
        assert_eq!((segments.len(), segments.has_old_tasks()), (70, false));
    }

    #[test]
    fn a_merge_leaves_the_tasks_of_earlier_generations_old() {
        let mut segments = with_two_old_tasks();
        cut(&mut segments, 50, &[Q], None);
        segments.close(Segment { bytes: vec![0; 5000], ..Segment::default() });
        segments.begin_generation(&[P, Q], 10);
        segments.open(&[P, Q], Some(P));
        segments.merge(100, Merge::For(Some(P)));
        assert_eq!([P, Q].map(|next| segments.plan(Some(next), 100, 4096)), [Plan::Continue, Plan::Cut]);
        assert_eq!(segments.plan(None, 5200, 4096), Plan::NewGeneration);
    }

    #[test]
    fn after_the_allowance_is_spent_the_next_generation_waits_for_twice_the_size() {
        let mut segments = with_two_old_tasks();
        cut(&mut segments, 1023, &[P, Q], Some(Q));
        assert_eq!(segments.plan(Some(P), 1, 4096), Plan::Cut);
        cut(&mut segments, 1, &[P, Q], None);
        assert_eq!(segments.plan(Some(P), 80, 4096), Plan::Merge);
        segments.merge(80, Merge::For(Some(P)));
        assert_eq!(segments.plan(Some(P), 5120 + 159, 4096), Plan::Continue);
        assert_eq!(segments.plan(Some(P), 5120 + 160, 4096), Plan::NewGeneration);
    }
}
