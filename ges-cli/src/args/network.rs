//! The flags that replace a model's network and its faults.

use std::any::Any;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use ges_core::fabric::FirstReading;
use ges_core::faults::{FaultSchedule, parse_faults};
use ges_core::{Error, Fault, Hosts, Lookahead, Message, Network, Result};
use ges_net::{ConstantDelay, Flows, Reader, Routed, Routing, Topology};
use ges_runtime::{Config, ConfigInternals};

use crate::memory;
use crate::values::parse_duration;

#[derive(Clone, Copy, ValueEnum)]
enum Kind {
    /// One delay for every call: that of --delay, or else the lookahead of the model's own network
    Constant,
    /// The latency of the route, plus the size over its narrowest link
    Routed,
    /// Flows that share bandwidth
    Cm02,
    /// Flows that share bandwidth, fitted to TCP as in SimGrid's default
    Lv08,
}

#[derive(Args, Clone)]
pub(crate) struct NetworkArgs {
    /// The hosts and links: a SimGrid platform, GraphML or GML
    #[arg(long, value_name = "FILE")]
    platform: Option<PathBuf>,
    /// How a call gets its delay [default: the flow model that the platform or the model names, or else routed]
    #[arg(long, value_name = "NAME", ignore_case = true)]
    network: Option<Kind>,
    /// The delay of every call, which makes the network constant
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    delay: Option<Duration>,
    /// How the platform's shortest paths are found and kept
    #[arg(long, value_name = "NAME", ignore_case = true, requires = "platform",
        value_parser = PossibleValuesParser::new(Routing::NAMES).try_map(|name| name.parse::<Routing>()))]
    routing: Option<Routing>,
    /// Keep the nodes of a graph that have no coordinates, and give each of their edges this delay
    #[arg(long, value_name = "TIME", requires = "platform", value_parser = parse_duration)]
    unlocated_delay: Option<Duration>,
    /// Deliver the messages from one entity to another in the order in which they leave, as TCP does
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    ordered: Option<bool>,
    /// A schedule of faults, such as "crash Node#1 at 1s for 200ms; loss 10% at 2s for 1s"
    #[arg(long, value_name = "FAULTS", value_parser = parse_schedule)]
    inject: Option<Arc<[Fault]>>,
}

fn parse_schedule(text: &str) -> Result<Arc<[Fault]>> {
    let faults: Vec<Fault> = parse_faults(text)?;
    FaultSchedule::check(&faults).map(|()| faults.into())
}

/// A network with a constant delay, which has the hosts of a topology.
struct ConstantOn {
    topology: Topology,
    constant: ConstantDelay,
    /// Whether neither the user nor the model has named the delay, so that it is taken from the model's lookahead.
    is_guess: bool,
}

impl Network for ConstantOn {
    fn delay(&self, message: &Message) -> Option<Duration> {
        self.constant.delay(message)
    }

    fn lookahead(&self) -> Lookahead {
        self.constant.lookahead()
    }

    fn is_uniform(&self) -> bool {
        true
    }

    fn hosts(&self) -> Option<&Hosts> {
        Some(self.topology.hosts())
    }

    fn warnings(&self) -> Vec<String> {
        let guess = format!("every call takes {:?}, whatever the links; `--delay` sets that", self.lookahead().delay());
        self.topology.hosts().warnings().iter().cloned().chain(self.is_guess.then_some(guess)).collect()
    }

    fn first_reading(&self) -> Option<FirstReading<Arc<dyn Network>>> {
        Some(self.topology.first_reading()?.map(|topology| {
            Arc::new(Self { topology, constant: self.constant, is_guess: self.is_guess }) as Arc<dyn Network>
        }))
    }
}

impl NetworkArgs {
    pub fn platform_mut(&mut self) -> Option<&mut PathBuf> {
        self.platform.as_mut()
    }

    pub fn apply(&self, mut config: Config) -> Result<Config> {
        if let Some(is_ordered) = self.ordered {
            config = config.ordered(is_ordered);
        }
        if let Some(faults) = &self.inject {
            config = config.faults(faults.iter().cloned());
        }
        let kind = match (self.network, self.delay) {
            (None, None) if self.platform.is_none() => return Ok(config),
            (None | Some(Kind::Constant), Some(_)) => Some(Kind::Constant),
            (Some(_), Some(_)) => return Err(Error::input("`--delay` is for `--network constant`, and no other")),
            (kind, None) => kind,
        };
        let own = config.own_network();
        let own_any = own.as_deref().map(|network| network as &dyn Any);
        let own_flows = own_any.and_then(<dyn Any>::downcast_ref::<Flows>);
        let own_topology =
            own_flows.map(Flows::topology).or_else(|| Some(own_any?.downcast_ref::<Routed>()?.topology()));
        let topology = self.read()?.or(own_topology.cloned());
        let own_delay = || own.as_ref().map_or(Duration::ZERO, |own| own.lookahead().delay());
        let constant = || ConstantDelay::new(self.delay.unwrap_or_else(own_delay));
        let is_guess = self.delay.is_none() && !own.as_ref().is_some_and(|own| own.is_uniform());
        let flow_model = topology.as_ref().and_then(Topology::flow_model).or(own_flows.map(Flows::model));

        Ok(match (kind, topology, flow_model) {
            (Some(Kind::Constant), None, _) => config.network(constant()),
            (Some(Kind::Constant), Some(topology), _) => {
                config.network(ConstantOn { topology, constant: constant(), is_guess })
            }
            (_, None, _) => {
                let error = Error::input("this `--network` needs hosts and links, and the model has none of its own");
                return Err(error.with_remedy("add `--platform FILE`"));
            }
            (Some(Kind::Cm02), Some(topology), _) => config.network(Flows::cm02(topology)),
            (Some(Kind::Lv08), Some(topology), _) => config.network(Flows::lv08(topology)),
            (None, Some(topology), Some(model)) => config.network(Flows::new(topology, model)?),
            (Some(Kind::Routed) | None, Some(topology), _) => config.network(Routed::new(topology)),
        })
    }

    fn read(&self) -> Result<Option<Topology>> {
        let mut reader = Reader::new();
        if let Some(routing) = self.routing {
            reader = reader.routing(routing);
        }
        if let Some(delay) = self.unlocated_delay {
            reader = reader.unlocated_delay(delay);
        }
        self.platform.as_ref().map(|path| memory::reading(path, || reader.read(path))).transpose()
    }
}
