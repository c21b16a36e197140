//! The energy of all hosts, after a run.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use ges_core::agent::Outages;
use ges_core::{Host, HostInfo, Hosts, Metrics, Network, Time};

use crate::meter::Meter;
use crate::resources::HostResources;

/// The names of the sampled metrics with one value for each host, and with one for all together.
const BY_HOST: &str = "host_energy_j";
const TOTAL: &str = "energy_j";

/// The joules that each host has used since the warm-up. A host whose power is not known has used none.
#[derive(Default)]
pub struct Energy {
    /// `None` unless the power of some host is known. Only its hosts are read.
    network: Option<AssertUnwindSafe<Arc<dyn Network>>>,
    /// The meters of the hosts that the model has used.
    meters: BTreeMap<Host, Meter>,
    outages: Outages,
    /// The end of the warm-up, and that of the run.
    times: Range<Time>,
}

impl Energy {
    #[doc(hidden)]
    #[must_use]
    pub fn new(
        network: Arc<dyn Network>,
        used: Vec<(Host, HostResources)>,
        outages: Outages,
        times: Range<Time>,
    ) -> Self {
        let meters = used.into_iter().map(|(host, resources)| (host, resources.meter)).collect();
        Self { network: Some(AssertUnwindSafe(network)), meters, outages, times }
    }

    fn hosts(&self) -> Option<&Hosts> {
        self.network.as_ref()?.hosts()
    }

    /// The joules of a host, up to the end of the run.
    #[must_use]
    pub fn joules(&self, host: Host) -> f64 {
        self.joules_until(host, self.times.end)
    }

    /// The same up to a later time, as if no further work came. The profiles, and the failures and repairs that the model has
    /// announced, go on. An earlier time counts as the end of the run.
    #[must_use]
    pub fn joules_until(&self, host: Host, time: Time) -> f64 {
        let Some(hosts) = self.hosts().filter(|hosts| host.index() < hosts.len()) else { return 0.0 };
        let info: &HostInfo = &hosts[host];
        let meter: Meter = self.meters.get(&host).copied().unwrap_or_else(|| Meter::new(info));
        meter.joules_until(time.max(self.times.end), info, self.outages.of(host, Some(info)), self.times.start)
    }

    /// The name and the [joules](Self::joules) of each host whose power is known.
    pub fn by_host(&self) -> impl Iterator<Item = (&str, f64)> {
        let all = self.hosts().into_iter().flat_map(|hosts| hosts.iter().map(move |host| (host, &hosts[host])));
        all.filter(|(_, info)| !info.power().is_empty()).map(|(host, info)| (info.name(), self.joules(host)))
    }

    /// The joules of all hosts together.
    #[must_use]
    pub fn total(&self) -> f64 {
        self.by_host().fold(0.0, |sum, (_, joules)| sum + joules)
    }

    /// Whether the model has used or failed any host. Only then does a run report its energy unasked.
    #[doc(hidden)]
    #[must_use]
    pub fn is_reported(&self) -> bool {
        !self.meters.is_empty() || !self.outages.is_empty()
    }

    #[doc(hidden)]
    pub fn add_to(&self, metrics: &mut Metrics) {
        if self.is_reported() {
            metrics.add_samples(BY_HOST, self.by_host().map(|(_, joules)| joules));
            metrics.add_samples(TOTAL, std::iter::once(self.total()));
        }
    }
}

impl fmt::Debug for Energy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Energy({} J)", self.total())
    }
}
