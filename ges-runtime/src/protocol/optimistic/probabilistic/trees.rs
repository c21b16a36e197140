//! The heuristic `local`, which follows the successors of an event from entity to entity.
//!
//! Horizon builds one tree of all possible successors for each query, and convolves histograms along its paths. This draws
//! many trees from the recorded outcomes instead, and keeps for each class where and when they arrive. So a query is a
//! search in a sorted list, and successors that exclude each other are not taken to be independent.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use ges_core::EntityId;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::FxHashMap;

use super::successors::{ClassId, MOST_CHILDREN, Successors};

/// A forecast rests on this many trees.
const TREES: usize = 64;
/// A tree is followed for this many events. From then on it counts as having arrived everywhere, which bounds the trees of
/// a model with cycles. So does a child that its outcome has left out, since the earlier ones use up this number.
const MOST_EVENTS: usize = MOST_CHILDREN;
/// The trees are followed this many times as far as the query asks, for the sake of later queries.
const REACH_FACTOR: u64 = 16;
/// A forecast is made again when the observations have grown by this factor, or by this number.
const STALE_FACTOR: u64 = 4;
const STALE_OBSERVATIONS: u64 = 1 << 16;
/// All forecasts are dropped when they have this many entries together.
const MOST_ENTRIES: usize = 1 << 21;

/// Where and when the successors of one class of events arrive. All times are nanoseconds after the event.
struct Forecast {
    /// How far the trees were followed.
    reach: u64,
    /// The number of observations at which the forecast is out of date.
    stale_at: u64,
    /// The entities that some tree arrives at, sorted, each with its part of `arrivals`.
    entities: Vec<(EntityId, Range<u32>)>,
    /// For each of those entities, the sorted times at which the trees first arrive there.
    arrivals: Vec<u64>,
    /// The sorted times from which a tree could not be followed, since it was too large or had come to an unknown class.
    lost: Vec<u64>,
}

impl Forecast {
    fn entries(&self) -> usize {
        self.arrivals.len() + TREES
    }

    fn chance_of_arrival(&self, entity: EntityId, within: u64) -> f64 {
        let position: Option<usize> = self.entities.binary_search_by_key(&entity, |(at, _)| *at).ok();
        let part: Range<u32> = position.map_or(0..0, |position| self.entities[position].1.clone());
        let times: &[u64] = &self.arrivals[part.start as usize..part.end as usize];
        let arrived: usize = times.partition_point(|&time| time <= within);
        let lost: usize = self.lost.partition_point(|&time| time <= within);
        (arrived + lost).min(TREES) as f64 / TREES as f64
    }
}

pub(super) struct SuccessorTrees {
    forecasts: FxHashMap<ClassId, Forecast>,
    entries: usize,
    dice: Xoshiro256PlusPlus,
    /// The events of the tree that is being drawn that are yet to be followed, each with its time.
    pending: BinaryHeap<Reverse<(u64, ClassId)>>,
    /// The first arrival of each tree at each entity, in the forecast that is being made.
    arrivals: Vec<(EntityId, u64)>,
}

impl SuccessorTrees {
    pub fn new() -> Self {
        let dice = Xoshiro256PlusPlus::seed_from_u64(0);
        Self { forecasts: FxHashMap::default(), entries: 0, dice, pending: BinaryHeap::new(), arrivals: Vec::new() }
    }

    /// The probability that an event of a class leads to one at `entity` within so many nanoseconds. Until the events of
    /// that class's entity are known, any successor counts.
    pub fn chance_of_arrival(&mut self, successors: &Successors, class: ClassId, entity: EntityId, within: u64) -> f64 {
        let is_good = |known: &&Forecast| within <= known.reach && successors.observations() < known.stale_at;
        if let Some(forecast) = self.forecasts.get(&class).filter(is_good) {
            return forecast.chance_of_arrival(entity, within);
        }
        if successors.at_entity(class).is_none() {
            return successors.chance_of_child(class, within);
        }
        let forecast: Forecast = self.draw_forecast(successors, class, within.saturating_mul(REACH_FACTOR));
        let chance: f64 = forecast.chance_of_arrival(entity, within);
        if self.entries > MOST_ENTRIES {
            self.forecasts.clear();
            self.entries = 0;
        }
        self.entries += forecast.entries();
        self.entries -= self.forecasts.insert(class, forecast).map_or(0, |old| old.entries());
        chance
    }

    /// Follows the trees of a class at least so many nanoseconds far.
    fn draw_forecast(&mut self, successors: &Successors, class: ClassId, least_reach: u64) -> Forecast {
        let known: u64 = successors.observations();
        let stale_at: u64 = (STALE_FACTOR * known).min(known + STALE_OBSERVATIONS);
        let mut forecast =
            Forecast { reach: u64::MAX, stale_at, entities: Vec::new(), arrivals: Vec::new(), lost: Vec::new() };
        self.arrivals.clear();
        for _ in 0..TREES {
            self.draw_tree(successors, class, least_reach, &mut forecast);
        }
        self.arrivals.sort_unstable();
        forecast.arrivals = self.arrivals.iter().map(|&(_, time)| time).collect();
        let mut start: u32 = 0;
        for at_one in self.arrivals.chunk_by(|(first, _), (second, _)| first == second) {
            let end: u32 = start + at_one.len() as u32;
            forecast.entities.push((at_one[0].0, start..end));
            start = end;
        }
        forecast.lost.sort_unstable();
        forecast
    }

    /// Follows the successors of an event in the order of their times, and notes where they arrive.
    fn draw_tree(&mut self, successors: &Successors, root: ClassId, least_reach: u64, forecast: &mut Forecast) {
        let first_arrival: usize = self.arrivals.len();
        self.pending.clear();
        self.pending.push(Reverse((0, root)));
        let mut events: usize = 0;
        while let Some(Reverse((time, class))) = self.pending.pop() {
            if time > least_reach {
                forecast.reach = forecast.reach.min(time - 1);
                return;
            }
            let Some((entity, outcomes)) = successors.at_entity(class).filter(|_| events < MOST_EVENTS) else {
                return forecast.lost.push(time);
            };
            if self.arrivals[first_arrival..].iter().all(|&(at, _)| at != entity) {
                self.arrivals.push((entity, time));
            }
            for child in &outcomes[self.dice.random_range(0..outcomes.len())] {
                self.pending.push(Reverse((time.saturating_add(child.delay), child.class)));
            }
            events += 1;
        }
    }
}
