//! A status as a note for the barrier, which fits into one cache line with the number of its barrier.

use ges_core::Time;
use ges_core::engine::StopCause;

use crate::status::{Pause, PoolStatus, SpeculationVote, Status, Stop, Wish};
use crate::sync::barrier::Note;

/// The last word has three bytes of small values and flags, two bits for the cause of the stop, and then the busy time.
const BUSY_SHIFT: u32 = 26;
const MOST_BUSY: u64 = u64::MAX >> BUSY_SHIFT;

#[inline]
pub(super) fn write(status: Status) -> Note {
    let Status { choice, moves, waiters, load_report_due, pause, speculative, vote, scattered, pool, .. } = status;
    let PoolStatus { is_gathered, lends, has_stayed, has_given, wish, busy } = pool;
    let flags: [bool; 8] = [moves, waiters, load_report_due, speculative, scattered, is_gathered, lends, has_stayed];
    let flags: u8 = flags.into_iter().rfold(0, |bits, flag| bits << 1 | u8::from(flag));
    let choices: u8 = pause as u8 | (vote as u8) << 2 | u8::from(has_given) << 4 | (wish as u8) << 5;
    let rest: u64 = u64::from_le_bytes([choice, choices, flags, status.stop.cause as u8, 0, 0, 0, 0])
        | busy.min(MOST_BUSY) << BUSY_SHIFT;
    let Status { next, runner_up, stop, failed_at, reached, events, .. } = status;
    [
        next.as_nanos(),
        runner_up.as_nanos(),
        stop.time.as_nanos(),
        failed_at.as_nanos(),
        reached.as_nanos(),
        events,
        rest,
    ]
}

#[inline]
pub(super) fn read([next, runner_up, stop, failed_at, reached, events, rest]: Note) -> Status {
    let [choice, choices, flags, stop_cause, ..] = rest.to_le_bytes();
    let flag = |bit: u8| flags >> bit & 1 != 0;
    let choice_at = |bit: u8| usize::from(choices >> bit & 3);
    Status {
        next: Time::from_nanos(next),
        runner_up: Time::from_nanos(runner_up),
        stop: Stop {
            time: Time::from_nanos(stop),
            cause: [StopCause::Model, StopCause::Host, StopCause::Profile][usize::from(stop_cause & 3)],
        },
        failed_at: Time::from_nanos(failed_at),
        reached: Time::from_nanos(reached),
        events,
        choice,
        moves: flag(0),
        waiters: flag(1),
        load_report_due: flag(2),
        pause: [Pause::No, Pause::Watch, Pause::Save, Pause::Quit][choice_at(0)],
        speculative: flag(3),
        vote: [SpeculationVote::None, SpeculationVote::TooFar, SpeculationVote::Stuck][choice_at(2)],
        scattered: flag(4),
        pool: PoolStatus {
            is_gathered: flag(5),
            lends: flag(6),
            has_stayed: flag(7),
            has_given: choices >> 4 & 1 != 0,
            wish: [Wish::None, Wish::Help, Wish::Scatter, Wish::Gather, Wish::Balance][usize::from(choices >> 5)],
            busy: rest >> BUSY_SHIFT,
        },
    }
}

pub(super) fn merge(first: Note, second: Note) -> Note {
    write(read(first).merge(read(second)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_field_comes_back_on_its_own() {
        let idle = Status::IDLE;
        let pool = |pool| Status { pool, ..idle };
        for status in [
            Status { next: Time::from_nanos(1), runner_up: Time::from_nanos(2), events: 3, choice: 255, ..idle },
            Status {
                stop: Stop::by_model(Time::from_nanos(4)),
                failed_at: Time::from_nanos(5),
                reached: Time::MAX,
                ..idle
            },
            Status { moves: true, pause: Pause::Quit, ..idle },
            Status { waiters: true, vote: SpeculationVote::Stuck, ..idle },
            Status { load_report_due: true, ..idle },
            Status { speculative: true, stop: Stop { time: Time::ZERO, cause: StopCause::Profile }, ..idle },
            Status { scattered: true, ..idle },
            pool(PoolStatus { is_gathered: true, wish: Wish::Gather, ..idle.pool }),
            pool(PoolStatus { has_given: true, wish: Wish::Balance, ..idle.pool }),
            pool(PoolStatus { lends: true, busy: MOST_BUSY, ..idle.pool }),
            pool(PoolStatus { has_stayed: true, wish: Wish::Help, ..idle.pool }),
        ] {
            assert_eq!(read(write(status)), status);
        }
    }
}
