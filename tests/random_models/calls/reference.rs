//! The rules of GES, as a slow and plain interpreter of a [`Program`].
//!
//! It has one ordered set of events and no stacks: a call is a [`Frame`] that counts through its script. It shares
//! nothing with the engine, and must stay that way to be worth comparing with.

use std::collections::BTreeMap;

use super::history::{Ids, Line, saw, spawned};
use super::program::{Access, Launch, Op, Peers, Program, Script};
use crate::seeds::{Tally, mix};

const SETUP: u64 = 0;
const NANOS_PER_MILLI: u64 = 1_000_000;

/// The order of events: time, generation, sender, and the sender's counter.
type Key = (u64, u64, u64, u64);

/// A position in [`Reference::frames`].
type FrameId = usize;

enum Event {
    Call(FrameId),
    /// The result of this frame reaches its caller.
    Reply(FrameId),
    WakeUp(FrameId),
}

struct Entity {
    family: u64,
    peers: Peers<u64>,
    value: u64,
    spawns: u64,
    /// The frames that have the entity: one that is exclusive, or any number that share.
    holders: Vec<FrameId>,
    /// The frames that wait for the entity, in the order of arrival.
    wait_queue: Vec<FrameId>,
}

/// One call or process, from when it is sent.
struct Frame<'p> {
    entity: u64,
    access: Access,
    script: &'p Script,
    /// How many times the frame has still to run the script, counting the present one.
    rounds: u32,
    position: usize,
    seen: u64,
    caller: Option<FrameId>,
    /// Whether its reply has reached the caller's entity.
    answered: bool,
    outstanding: Vec<FrameId>,
    /// The call whose result it takes before its next op.
    awaited: Option<FrameId>,
}

pub struct Verdict {
    pub history: Vec<Line>,
    pub events: u64,
    pub end_nanos: u64,
    /// If there is a deadlock, the length of the history when the first cycle of waits closed.
    pub deadlock: Option<usize>,
    pub tally: Tally,
}

struct Reference<'p> {
    program: &'p Program,
    ids: &'p Ids,
    now: u64,
    generation: u64,
    events: BTreeMap<Key, Event>,
    counters: BTreeMap<u64, u64>,
    entities: BTreeMap<u64, Entity>,
    frames: Vec<Frame<'p>>,
    history: Vec<Line>,
    tally: Tally,
}

pub fn interpret(program: &Program, ids: &Ids) -> Verdict {
    let mut this = Reference::set_up(program, ids);
    // Set-up's calls of `set_peers` come before all others, and do what `set_up` has done.
    let mut events = program.parents.len() as u64;
    let mut latest = BTreeMap::new();
    let mut deadlock = None;
    while let Some(((time, generation, sender, _), event)) = this.events.pop_first() {
        if let Some(until) = program.until.filter(|&until| time >= until) {
            this.now = until;
            this.tally.add("cut off by until", 1);
            break;
        }
        this.now = time;
        this.generation = generation;
        events += 1;
        let entity = this.deliver(event);
        deadlock = deadlock.or_else(|| this.has_cycle_of_waits().then_some(this.history.len()));
        let before = latest.insert(entity, (time, generation, sender));
        if let Some((last_time, last_generation, last_sender)) = before
            && last_time == time
        {
            let rule = if last_generation != generation {
                "generation"
            } else if last_sender != sender {
                "sender"
            } else {
                "counter"
            };
            this.tally.add(&format!("ties broken by {rule}"), 1);
        }
    }
    Verdict { history: this.history, events, end_nanos: this.now * NANOS_PER_MILLI, deadlock, tally: this.tally }
}

impl<'p> Reference<'p> {
    fn set_up(program: &'p Program, ids: &'p Ids) -> Self {
        let mut this = Self {
            program,
            ids,
            now: 0,
            generation: 0,
            events: BTreeMap::new(),
            counters: BTreeMap::new(),
            entities: BTreeMap::new(),
            frames: Vec::new(),
            history: Vec::new(),
            tally: Tally::default(),
        };
        let all: Vec<u64> = (1..).take(program.parents.len()).collect();
        for (position, parent) in program.parents.iter().enumerate() {
            this.create(all[position], parent.map(|parent| all[parent]), Peers::in_setup(&all, position));
        }
        for (target, after, launch) in &program.starts {
            this.launch(SETUP, all[*target], *after, launch);
        }
        this
    }

    fn create(&mut self, id: u64, parent: Option<u64>, peers: Peers<u64>) {
        let family = parent.map_or(id, |parent| self.entities[&parent].family);
        let entity = Entity { family, peers, value: 0, spawns: 0, holders: Vec::new(), wait_queue: Vec::new() };
        assert!(self.entities.insert(id, entity).is_none(), "two entities have the id {id}");
    }

    fn entity(&mut self, id: u64) -> &mut Entity {
        self.entities.get_mut(&id).expect("an entity")
    }

    fn post(&mut self, from: u64, to: u64, after: u64, event: Event) {
        let near = from == SETUP || self.entities[&from].family == self.entities[&to].family;
        let delay = after + if near { 0 } else { self.program.network_delay };
        let generation = if delay == 0 && from != SETUP { self.generation + 1 } else { 0 };
        let counter = self.counters.entry(from).or_default();
        *counter += 1;
        self.events.insert((self.now + delay, generation, from, *counter), event);
    }

    fn call(&mut self, from: u64, entity: u64, after: u64, access: Access, script: &'p Script) -> FrameId {
        let id = self.frames.len();
        self.frames.push(Frame {
            entity,
            access,
            script,
            rounds: 1,
            position: 0,
            seen: 0,
            caller: None,
            answered: false,
            outstanding: Vec::new(),
            awaited: None,
        });
        self.post(from, entity, after, Event::Call(id));
        id
    }

    fn launch(&mut self, from: u64, to: u64, after: u64, launch: &'p Launch) {
        let (access, rounds, script) = match launch {
            Launch::Async(access, script) => (*access, 1, script),
            Launch::Process(script) => (Access::Exclusive, 1, script),
            Launch::While(rounds, script) | Launch::Loop(rounds, script) => (Access::Exclusive, *rounds, script),
        };
        let id = self.call(from, to, after, access, script);
        self.frames[id].rounds = rounds;
    }

    /// Delivers an event, and returns the entity that got it.
    fn deliver(&mut self, event: Event) -> u64 {
        let (id, goes_on) = match event {
            Event::Call(id) | Event::WakeUp(id) => (id, true),
            Event::Reply(callee) => {
                self.frames[callee].answered = true;
                let caller = self.frames[callee].caller.expect("a caller");
                (caller, self.frames[caller].awaited == Some(callee))
            }
        };
        let me = self.frames[id].entity;
        if goes_on && self.entities[&me].holders.contains(&id) {
            self.run(id);
        } else if goes_on {
            self.entity(me).wait_queue.push(id);
        } else {
            self.tally.add("replies that nobody was waiting for", 1);
        }
        while let Some(place) = self.entities[&me].wait_queue.iter().position(|&waiter| self.admits(waiter)) {
            let entity = self.entity(me);
            let next = entity.wait_queue.remove(place);
            entity.holders.push(next);
            let sharing = entity.holders.len() > 1;
            self.tally.add("readers side by side", sharing.into());
            self.tally.add("readers that passed a writer", (place > 0).into());
            self.tally.add("waiters served", (next != id).into());
            self.run(next);
        }
        me
    }

    /// Whether the borrowing rule lets a frame enter its entity now.
    fn admits(&self, id: FrameId) -> bool {
        let shares = |id: FrameId| self.frames[id].access == Access::Shared;
        self.entities[&self.frames[id].entity].holders.iter().all(|&holder| shares(holder) && shares(id))
    }

    fn let_go(&mut self, id: FrameId) {
        self.entity(self.frames[id].entity).holders.retain(|&holder| holder != id);
    }

    fn say(&mut self, entity: u64, text: String) {
        self.history.push(Line { nanos: self.now * NANOS_PER_MILLI, entity, text });
    }

    /// Runs a frame that has its entity, until it suspends or ends.
    fn run(&mut self, id: FrameId) {
        let Frame { entity: me, access, script, caller, .. } = self.frames[id];
        while self.frames[id].rounds > 0 {
            if let Some(callee) = self.frames[id].awaited.take() {
                self.frames[id].seen = mix(self.frames[id].seen, self.frames[callee].seen);
            }
            let position = self.frames[id].position;
            let seen = mix(self.frames[id].seen, self.entities[&me].value);
            self.say(me, saw(script, position, seen));
            if access == Access::Exclusive {
                self.entity(me).value = mix(seen, script.label);
            }
            let frame = &mut self.frames[id];
            frame.position = position + 1;
            frame.seen = seen;
            if let Some(op) = script.ops.get(position) {
                if self.perform(id, op) == Flow::Suspends {
                    return;
                }
            } else {
                frame.rounds -= 1;
                if frame.rounds > 0 {
                    frame.position = 0;
                    frame.seen = 0;
                    frame.outstanding = Vec::new();
                }
            }
        }
        self.let_go(id);
        if let Some(caller) = caller {
            self.post(me, self.frames[caller].entity, 0, Event::Reply(id));
        }
    }

    fn perform(&mut self, id: FrameId, op: &'p Op) -> Flow {
        let me = self.frames[id].entity;
        match op {
            Op::Busy(time) | Op::Delay(time) => {
                if matches!(op, Op::Delay(_)) {
                    self.let_go(id);
                }
                self.post(me, me, *time, Event::WakeUp(id));
                return Flow::Suspends;
            }
            Op::Call(target, access, script) | Op::Ask(target, access, script) => {
                let Some(peer) = self.entities[&me].peers.find(*target, me) else { return Flow::GoesOn };
                let callee = self.call(me, peer, 0, *access, script);
                self.frames[callee].caller = Some(id);
                if matches!(op, Op::Call(..)) {
                    return self.await_reply(id, callee);
                }
                self.frames[id].outstanding.push(callee);
            }
            Op::Wait(_) | Op::BusyOnReply | Op::Forget if self.frames[id].outstanding.is_empty() => {}
            Op::Wait(which) => {
                let outstanding = &mut self.frames[id].outstanding;
                let callee = outstanding.remove(which % outstanding.len());
                let flow = self.await_reply(id, callee);
                match flow {
                    Flow::Suspends => self.let_go(id),
                    Flow::GoesOn => self.tally.add("waits for a reply that had come", 1),
                }
                return flow;
            }
            Op::BusyOnReply => {
                let callee = self.frames[id].outstanding.remove(0);
                return self.await_reply(id, callee);
            }
            Op::Forget => drop(self.frames[id].outstanding.pop()),
            Op::Send(target, after, launch) => {
                let peer = self.entities[&me].peers.find(*target, me).expect("a peer");
                self.launch(me, peer, *after, launch);
            }
            Op::StartOwn(script) => drop(self.call(me, me, 0, Access::Exclusive, script)),
            Op::Spawn { child } => self.spawn(me, *child),
            Op::Migrate(..) => {}
        }
        Flow::GoesOn
    }

    fn await_reply(&mut self, id: FrameId, callee: FrameId) -> Flow {
        self.frames[id].awaited = Some(callee);
        if self.frames[callee].answered { Flow::GoesOn } else { Flow::Suspends }
    }

    fn spawn(&mut self, me: u64, child: bool) {
        let number = self.entities[&me].spawns;
        // If the engine never got here, any new id will do: its history has ended, or differs already.
        let id = self.ids.get(&(me, number)).copied().unwrap_or(u64::MAX - self.entities.len() as u64);
        self.create(id, child.then_some(me), self.entities[&me].peers.clone());
        self.entity(me).spawns += 1;
        self.entity(me).peers.add(id);
        self.say(me, spawned(number, id));
        self.tally.add(if child { "children spawned" } else { "entities spawned" }, 1);
    }

    /// Strikes out each frame that waits for none of those left. Whatever remains is in a cycle, or behind one.
    fn has_cycle_of_waits(&self) -> bool {
        let mut waits: BTreeMap<FrameId, Vec<FrameId>> = BTreeMap::new();
        for (id, frame) in self.frames.iter().enumerate() {
            waits.extend(frame.awaited.map(|callee| (id, vec![callee])));
        }
        for entity in self.entities.values() {
            waits.extend(entity.wait_queue.iter().map(|&waiter| (waiter, entity.holders.clone())));
        }
        loop {
            let left: Vec<_> = waits.keys().copied().collect();
            waits.retain(|_, others| others.iter().any(|other| left.contains(other)));
            if waits.len() == left.len() {
                return !left.is_empty();
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Flow {
    GoesOn,
    Suspends,
}
