//! A level that processes raise and lower.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::linked::{self, Linked, Locked, report};
use crate::deadlock::Source;
use crate::id::Ticket;
use crate::model::attempt::attempt;
use crate::model::wait::{Halt, Waiter};
use crate::value::links::Hold;
use crate::{Entity, Error, Reply, Waitable, WaitableIn, gauge, now};

/// An amount counts as fitting if it is off by no more than this share of the level, which is rounding error.
const TOLERANCE: f64 = 1e-12;

#[derive(Clone, Copy, Debug)]
enum Direction {
    Take,
    Put,
}

#[derive(Debug, Serialize, Deserialize)]
struct Waiting {
    amount: f64,
    turn: Ticket,
    /// Whether its amount fits. It stays first until it has run, so that nobody can change that.
    is_woken: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct Tank {
    name: String,
    capacity: f64,
    level: f64,
    first_level: f64,
    /// Those who wait, for each [`Direction`].
    waiting: [VecDeque<Waiting>; 2],
}

impl linked::State for Tank {
    const TYPE: &'static str = "Container";
}

impl Tank {
    fn fits(&self, direction: Direction, amount: f64) -> bool {
        match direction {
            Direction::Take => amount <= self.level * (1.0 + TOLERANCE),
            Direction::Put => self.level + amount <= self.capacity * (1.0 + TOLERANCE),
        }
    }

    fn change(&mut self, direction: Direction, amount: f64) {
        self.level = match direction {
            Direction::Take => (self.level - amount).max(0.0),
            Direction::Put => (self.level + amount).min(self.capacity),
        };
    }

    fn try_change(&mut self, direction: Direction, amount: f64) -> bool {
        let is_possible: bool = self.waiting[direction as usize].is_empty() && self.fits(direction, amount);
        if is_possible {
            self.change(direction, amount);
            self.serve();
        }
        is_possible
    }

    /// Wakes the first in each direction, if its amount fits.
    fn serve(&mut self) {
        for direction in [Direction::Take, Direction::Put] {
            let is_due = |first: &Waiting| !first.is_woken && self.fits(direction, first.amount);
            if self.waiting[direction as usize].front().is_some_and(is_due) {
                let first: &mut Waiting = &mut self.waiting[direction as usize][0];
                first.is_woken = true;
                linked::wake(first.turn);
            }
        }
        report(gauge, &self.name, "_level", self.level);
        report(gauge, &self.name, "_waiting", self.waiting.iter().map(VecDeque::len).sum::<usize>() as f64);
    }
}

/// An amount of something, such as fuel or memory, that the processes of one entity take and put. Keep it in a field.
///
/// `self.wait(self.tank.take(40.0))` waits until so much is there. In each direction, no later wait overtakes an earlier one. The
/// metrics are the gauges `NAME_level` and `NAME_waiting`, from the first use on, the histograms `NAME_wait_s` of the takes and
/// `NAME_put_wait_s` of the puts, and the counter `NAME_gave_up`.
#[derive(Debug, Serialize, Deserialize)]
pub struct Container(Linked<Tank>);

impl Container {
    /// A container that holds up to `capacity`, which may be infinite, and `level` at first. No other of the same entity may have
    /// its name.
    ///
    /// # Panics
    ///
    /// Unless the level is finite, and from 0 to the capacity.
    #[must_use]
    #[track_caller]
    pub fn new(name: &str, capacity: f64, level: f64) -> Self {
        let is_possible: bool = level.is_finite() && (0.0..=capacity).contains(&level);
        assert!(is_possible, "the container {name:?} needs a level from 0 to its capacity of {capacity}, not {level}");
        // The largest number stands for infinity, which JSON lacks.
        let capacity: f64 = capacity.min(f64::MAX);
        Self(Linked::new(Tank { name: name.to_owned(), capacity, level, first_level: level, ..Tank::default() }))
    }

    /// Returns a wait that takes an amount once that is there. One that gives up takes nothing.
    #[track_caller]
    pub fn take(&self, amount: f64) -> Transfer {
        Transfer { amount: self.check(amount), tank: self.0.hold(), direction: Direction::Take }
    }

    /// Returns a wait that adds an amount once there is room for it.
    #[track_caller]
    pub fn put(&self, amount: f64) -> Transfer {
        Transfer { amount: self.check(amount), tank: self.0.hold(), direction: Direction::Put }
    }

    /// Takes an amount if that is there and nobody waits to take. Returns whether it has.
    #[must_use]
    #[track_caller]
    pub fn try_take(&self, amount: f64) -> bool {
        let amount: f64 = self.check(amount);
        self.0.lock().try_change(Direction::Take, amount)
    }

    /// Adds an amount if there is room and nobody waits to put. Returns whether it has.
    #[must_use]
    #[track_caller]
    pub fn try_put(&self, amount: f64) -> bool {
        let amount: f64 = self.check(amount);
        self.0.lock().try_change(Direction::Put, amount)
    }

    /// The amount that is there.
    #[must_use]
    pub fn level(&self) -> f64 {
        self.0.lock().level
    }

    /// The amount that could be added.
    #[must_use]
    pub fn room(&self) -> f64 {
        let tank = self.0.lock();
        tank.capacity - tank.level
    }

    /// Ends the run for an amount that could never be moved.
    #[track_caller]
    fn check(&self, amount: f64) -> f64 {
        let tank = self.0.lock();
        if (0.0..=tank.capacity).contains(&amount) {
            return amount;
        }
        let cause: String = match tank.capacity {
            f64::MAX => format!("the container {:?} cannot move an amount of {amount}", tank.name),
            capacity => format!(
                "the container {:?} has a capacity of {capacity}, and cannot move an amount of {amount}",
                tank.name
            ),
        };
        drop(tank);
        attempt(|_| Err(Error::misuse(cause, "move an amount from 0 to its capacity"))).unwrap_or(0.0)
    }

    /// The container as it was made. A crash resets a volatile one to this.
    pub(crate) fn wiped(&self) -> Self {
        let tank = self.0.lock();
        Self::new(&tank.name, tank.capacity, tank.first_level)
    }
}

/// A wait to take from a [`Container`] or to put into it.
#[derive(Debug)]
#[must_use = "pass it to `self.wait`"]
pub struct Transfer {
    tank: Hold<Locked<Tank>>,
    direction: Direction,
    amount: f64,
}

/// A place among those who wait, which is given up when this is dropped.
struct Place<'a>(&'a Transfer, Ticket);

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let Self(Transfer { tank, direction, .. }, turn) = self;
        tank.release(|tank| {
            let waiting: &mut VecDeque<Waiting> = &mut tank.waiting[*direction as usize];
            // Tokens only grow, so the tickets are sorted.
            if let Ok(at) = waiting.binary_search_by_key(turn, |waiting| waiting.turn) {
                waiting.remove(at);
            }
            tank.serve();
        });
    }
}

impl Waitable for Transfer {
    type Output = ();
}

impl<E: Entity> WaitableIn<E> for Transfer {
    fn wait_in(self, waiter: &mut Waiter<'_, E>) -> Result<(), Halt> {
        let (&Self { direction, amount, .. }, since) = (&self, now());
        let is_done: bool = self.tank.lock().try_change(direction, amount);
        if !is_done {
            let turn = Reply::<()>::new(|core| core.expect_new(Source::Signal));
            let _place = Place(&self, turn.ticket());
            self.tank.lock().waiting[direction as usize].push_back(Waiting {
                amount,
                turn: turn.ticket(),
                is_woken: false,
            });
            self.tank.lock().serve();
            linked::count_if_given_up(|| self.tank.lock().name.clone(), turn.arrive(waiter))?;
            self.tank.lock().change(direction, amount);
        }
        let suffix: &str = match direction {
            Direction::Take => "_wait_s",
            Direction::Put => "_put_wait_s",
        };
        linked::report_wait(&self.tank.lock().name, suffix, since);
        Ok(())
    }

    fn blank() {}
}
