//! Events as a scheduling problem, its pieces, and its two relaxations.
//!
//! An event *reaches* other groups at its time, plus its duration, plus the lookahead. A conservative protocol cannot know
//! what the event will send, so all events from that time on wait for it. So does the next event of its group. These two
//! rules imply that an event waits for its cause.

use ges_core::engine::TracedEvent;

use crate::analysis::layout::Layout;

/// The [`next_of_group`](Task::next_of_group) of a group's last task.
const NO_TASK: u32 = u32::MAX;

/// An event, with the tasks that must wait for it. Positions count from the start of the task's piece.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Task {
    pub cost: f64,
    /// All tasks from this position on wait for this one.
    pub reach: u32,
    /// The position of the next task of the same group. It may lie beyond the piece.
    pub next_of_group: u32,
    /// The cost of the longest chain in the piece that begins with this task.
    pub tail: f64,
}

/// The tasks of some consecutive events, as one piece and with no tails yet.
pub(super) fn tasks(events: &[TracedEvent], layout: &Layout) -> Vec<Task> {
    let mut tasks: Vec<Task> = Vec::with_capacity(events.len());
    // The reach of the events with no duration only moves forward.
    let mut plain_reach: usize = 0;
    for (at, event) in events.iter().enumerate() {
        let plain_end: u64 = event.time.as_nanos().saturating_add(layout.lookahead);
        // With no lookahead, an event still cannot reach those of its own generation.
        let is_beyond = |other: &TracedEvent| other.begins_generation && other.time.as_nanos() >= plain_end;
        plain_reach = plain_reach.max(at + 1);
        while events.get(plain_reach).is_some_and(|other| !is_beyond(other)) {
            plain_reach += 1;
        }
        let end: u64 = plain_end.saturating_add(event.duration);
        let within_duration = || events[plain_reach..].partition_point(|other| other.time.as_nanos() < end);
        let reach: usize = plain_reach + if event.duration > 0 { within_duration() } else { 0 };
        tasks.push(Task { cost: event.cost.into(), reach: reach as u32, next_of_group: NO_TASK, tail: 0.0 });
    }
    let mut next_tasks: Vec<u32> = vec![NO_TASK; layout.homes.len()];
    for (at, (task, event)) in tasks.iter_mut().zip(events).enumerate().rev() {
        task.next_of_group = std::mem::replace(&mut next_tasks[layout.group_of(event.entity)], at as u32);
    }
    tasks
}

/// Cuts the tasks wherever all later ones wait for all earlier ones. The shortest times of the pieces add up to that of the
/// whole.
pub(super) fn split(mut rest: &mut [Task]) -> impl Iterator<Item = &[Task]> {
    let mut start: u32 = 0;
    let mut longest_tails: Vec<f64> = Vec::new();
    std::iter::from_fn(move || {
        let mut len: usize = (rest.first()?.reach - start) as usize;
        let mut at: usize = 0;
        while at < len {
            rest[at].reach -= start;
            rest[at].next_of_group -= start;
            len = len.max(rest[at].reach as usize);
            at += 1;
        }
        let piece: &mut [Task] = rest.split_off_mut(..len)?;
        start += len as u32;
        add_tails(piece, &mut longest_tails);
        Some(&*piece)
    })
}

/// `longest` is a buffer, for the longest tail from each position on.
fn add_tails(piece: &mut [Task], longest: &mut Vec<f64>) {
    longest.clear();
    longest.resize(piece.len() + 1, 0.0);
    for at in (0..piece.len()).rev() {
        let Task { cost, reach, next_of_group, .. } = piece[at];
        let of_group: f64 = piece.get(next_of_group as usize).map_or(0.0, |next| next.tail);
        piece[at].tail = cost + of_group.max(longest[reach as usize]);
        longest[at] = longest[at + 1].max(piece[at].tail);
    }
}

/// Horizon's first relaxation, in which a core need only have no more work than there is time. Of the costliest tasks, one
/// more than there are cores, two share a core.
pub(super) fn load_bound(piece: &[Task], cores: usize) -> f64 {
    let even: f64 = piece.iter().map(|task| task.cost).sum::<f64>() / cores as f64;
    // The second bound can only win if some task has half of a core's work.
    if piece.len() <= cores || piece.iter().all(|task| 2.0 * task.cost <= even) {
        return even;
    }
    let mut costs: Vec<f64> = piece.iter().map(|task| task.cost).collect();
    let (greater, next, _) = costs.select_nth_unstable_by(cores, |first, second| second.total_cmp(first));
    even.max(*next + greater.iter().copied().fold(f64::INFINITY, f64::min))
}

/// Horizon's second relaxation, in which each task has a core of its own.
pub(super) fn longest_path(piece: &[Task]) -> f64 {
    piece.iter().map(|task| task.tail).fold(0.0, f64::max)
}
