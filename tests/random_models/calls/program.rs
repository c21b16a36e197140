//! Random programs, as data. A call carries the script that its callee runs, so every program ends.

use ges::rand::RngExt;
use serde::{Deserialize, Serialize};

use crate::seeds::{Dice, dice, pick};

/// A random program. All its times are in milliseconds.
#[derive(Clone, Debug)]
pub struct Program {
    pub network_delay: u64,
    pub until: Option<u64>,
    /// For each entity of set-up, the earlier one whose child it is.
    pub parents: Vec<Option<usize>>,
    /// The calls of set-up: to whom, how much later, and what.
    pub starts: Vec<(usize, u64, Launch)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Script {
    /// Tells scripts apart in the history.
    pub label: u64,
    pub ops: Vec<Op>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Op {
    Busy(u64),
    /// A plain synchronous call.
    Call(Target, Access, Script),
    /// A deferred call. Its reply joins those outstanding, which are dropped when the script ends.
    Ask(Target, Access, Script),
    /// Drops the newest outstanding reply.
    Forget,
    /// `busy` on the oldest outstanding reply.
    BusyOnReply,
    /// An asynchronous call or a process start, which leaves that much later.
    Send(Target, u64, Launch),
    Migrate(Target, usize),

    // The rest need `&mut self`.
    Delay(u64),
    /// `self.wait` on one of the outstanding replies.
    Wait(usize),
    /// `self.process(..)`, with no proxy.
    StartOwn(Script),
    Spawn {
        child: bool,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Launch {
    Async(Access, Script),
    Process(Script),
    /// A process that is one `while`, of this many rounds.
    While(u32, Script),
    /// A process that is one `loop`, of this many rounds.
    Loop(u32, Script),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Access {
    Shared,
    Exclusive,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Target {
    Me,
    Anyone(usize),
    /// The entity that this one spawned last, or else the last of set-up.
    Newest,
    /// One of [`Peers::below`], counted from the newest.
    Below(usize),
}

/// Whom an entity knows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Peers<P> {
    all: Vec<P>,
    /// The peers below this entity, in an order with no cycle. Calls that follow it cannot deadlock.
    below: Vec<P>,
}

impl<P: Copy> Peers<P> {
    pub fn none() -> Self {
        Self { all: Vec::new(), below: Vec::new() }
    }

    pub fn in_setup(all: &[P], position: usize) -> Self {
        Self { all: all.to_vec(), below: all[position + 1..].to_vec() }
    }

    /// Adds a new entity, which has been given a copy of these peers.
    pub fn add(&mut self, spawned: P) {
        self.all.push(spawned);
        self.below.push(spawned);
    }

    /// Finds a peer. If there is no such peer, this returns `None` and the op is skipped.
    pub fn find(&self, target: Target, me: P) -> Option<P> {
        match target {
            Target::Me => Some(me),
            Target::Anyone(number) => Some(self.all[number % self.all.len()]),
            Target::Newest => self.all.last().copied(),
            Target::Below(number) => self.below.iter().rev().cycle().nth(number).copied(),
        }
    }
}

impl Program {
    pub fn generate(seed: u64) -> Self {
        let mut dice = dice(seed);
        let entities = dice.random_range(2..10);
        let mut writer = Writer {
            delays: pick(&mut dice, &[&[0, 1][..], &[0, 1, 2], &[0, 2, 2, 4], &[1, 3], &[0, 0, 1, 2, 25]]),
            recklessness: pick(&mut dice, &[0.0, 0.0, 0.0, 0.02, 0.2]),
            labels: 0,
            dice,
        };
        let starts = (0..writer.dice.random_range(2..9)).map(|_| writer.start(entities)).collect();
        let dice = &mut writer.dice;
        Self {
            network_delay: pick(dice, &[0, 1, 1, 2, 2, 4]),
            until: dice.random_bool(0.3).then(|| dice.random_range(1..80)),
            parents: (0..entities)
                .map(|at| (at > 0 && dice.random_bool(0.2)).then(|| dice.random_range(0..at)))
                .collect(),
            starts,
        }
    }
}

struct Writer {
    dice: Dice,
    /// The delays to choose from. There are few, so that many events tie.
    delays: &'static [u64],
    /// The share of synchronous calls that may close a cycle of waits.
    recklessness: f64,
    labels: u64,
}

impl Writer {
    fn start(&mut self, entities: usize) -> (usize, u64, Launch) {
        let launch = if self.dice.random_bool(0.35) {
            // The loop is long enough for the journal to outgrow its snapshot, and to be cut at the head of the loop.
            let rounds = self.dice.random_range(20..60);
            let mut body = self.script(1, Access::Exclusive, false);
            body.ops.retain(|op| !matches!(op, Op::Spawn { .. }));
            body.ops.push(Op::Delay(self.delay()));
            if self.dice.random() { Launch::While(rounds, body) } else { Launch::Loop(rounds, body) }
        } else {
            self.launch(4)
        };
        (self.dice.random_range(0..entities), self.delay(), launch)
    }

    fn launch(&mut self, depth: u32) -> Launch {
        match self.dice.random_range(0..8) {
            0 => Launch::Async(Access::Shared, self.script(depth, Access::Shared, false)),
            1..4 => Launch::Async(Access::Exclusive, self.script(depth, Access::Exclusive, false)),
            4 => Launch::While(self.dice.random_range(0..4), self.script(depth.min(1), Access::Exclusive, false)),
            _ => Launch::Process(self.script(depth, Access::Exclusive, false)),
        }
    }

    /// Makes a random script. `awaited` says that a caller may be waiting for it.
    fn script(&mut self, depth: u32, access: Access, awaited: bool) -> Script {
        // A script that holds nobody up, and lets go whenever it waits for a reply, can safely ask anyone.
        let asks_anyone = !awaited && access == Access::Exclusive && self.dice.random();
        let mut ops = Vec::new();
        for _ in 0..self.dice.random_range(0..4) + depth.min(3) {
            self.extend(&mut ops, depth, asks_anyone);
        }
        ops.retain(|op| match op {
            Op::Delay(_) | Op::Wait(_) | Op::StartOwn(_) | Op::Spawn { .. } => access == Access::Exclusive,
            Op::BusyOnReply => !asks_anyone,
            _ => true,
        });
        self.labels += 1;
        Script { label: self.labels, ops }
    }

    fn extend(&mut self, ops: &mut Vec<Op>, depth: u32, asks_anyone: bool) {
        match self.dice.random_range(0..if depth == 0 { 7 } else { 17 }) {
            0 | 1 => ops.push(Op::Busy(self.delay())),
            2..5 => ops.push(Op::Delay(self.delay())),
            5 => ops.push(Op::Migrate(self.anyone(), self.dice.random_range(0..8))),
            6 => ops.push(Op::Wait(self.dice.random_range(0..3))),
            7 | 8 => {
                let (target, access, script) = self.request(depth - 1, false);
                ops.push(Op::Call(target, access, script));
            }
            9..12 => {
                let asked = self.dice.random_range(1..4);
                for _ in 0..asked {
                    let (target, access, script) = self.request((depth - 1) / asked, asks_anyone);
                    ops.push(Op::Ask(target, access, script));
                }
                for _ in 0..self.dice.random_range(0..=asked) {
                    ops.push(match self.dice.random_range(0..6) {
                        0 => Op::Forget,
                        1 => Op::BusyOnReply,
                        which => Op::Wait(which),
                    });
                }
            }
            12..15 => {
                let after = if self.dice.random() { self.delay() } else { 0 };
                ops.push(Op::Send(self.anyone(), after, self.launch(depth - 1)));
            }
            15 => ops.push(Op::StartOwn(self.script(depth - 1, Access::Exclusive, false))),
            _ => ops
                .extend([Op::Spawn { child: self.dice.random() }, Op::Send(Target::Newest, 0, self.launch(depth - 1))]),
        }
    }

    fn request(&mut self, depth: u32, to_anyone: bool) -> (Target, Access, Script) {
        let free = to_anyone || self.dice.random_bool(self.recklessness);
        let target = if free { self.anyone() } else { Target::Below(self.dice.random_range(0..8)) };
        let access = pick(&mut self.dice, &[Access::Shared, Access::Exclusive]);
        (target, access, self.script(depth, access, true))
    }

    fn anyone(&mut self) -> Target {
        match self.dice.random_range(0..6) {
            0 => Target::Me,
            1 => Target::Newest,
            _ => Target::Anyone(self.dice.random_range(0..64)),
        }
    }

    fn delay(&mut self) -> u64 {
        pick(&mut self.dice, self.delays)
    }
}
