//! SimGrid's own settings, which a platform gives as the `prop`s of a `config`.

use ges_core::Result;
use ges_core::fabric::Reading;
use rustc_hash::FxHashMap;

use crate::FlowModel;
use crate::read::element::Element;
use crate::read::units;
use crate::routing::LOOPBACK;
use crate::topology::builder::Builder;

/// SimGrid's `CM02` has cross-traffic and a TCP window unless they are turned off, unlike [`FlowModel::CM02`].
const SIMGRID_CM02: FlowModel =
    FlowModel { latency_factor: 1.0, bandwidth_factor: 1.0, weight_s: 0.0, ..FlowModel::LV08 };

/// The groups of settings that have no bearing on the network. SimGrid uses the settings of `smpi` only under the
/// network models of SMPI.
const IRRELEVANT: [&str; 13] = [
    "bmf",
    "cmonkey",
    "contexts",
    "cpu",
    "debug",
    "disk",
    "exception",
    "model-check",
    "ns3",
    "path",
    "smpi",
    "storage",
    "tracing",
];
/// The plugins that only measure.
const METERS: [&str; 5] = ["host_energy", "host_load", "link_energy", "link_energy_wifi", "link_load"];
/// After this many warnings, one more stands for all the rest.
const MOST_WARNINGS: usize = 10;

struct Setting<'a> {
    /// The id in lower case, and with `-` for `_`.
    id: String,
    value: &'a str,
    element: &'a Element,
}

impl Setting<'_> {
    fn is(&self, value: &str) -> bool {
        self.value.eq_ignore_ascii_case(value)
    }

    /// The subject of a message about this setting.
    fn subject(&self) -> String {
        format!("the setting `{}`", self.element.get("id").unwrap_or_default().escape_debug())
    }

    fn warning(&self, why: &str) -> String {
        format!("line {}: {} is {:?}, which is not used: {why}", self.element.line, self.subject(), self.value)
    }

    fn parse<T>(&self, parse: impl FnOnce(&str) -> Option<T>, wanted: &str) -> Result<T> {
        let cause = || format!("{} is {:?}, but must be {wanted}", self.subject(), self.value);
        parse(self.value).ok_or_else(|| self.element.error(cause()))
    }

    fn number(&self) -> Result<f64> {
        self.parse(|text| text.parse().ok(), "one number")
    }

    fn switch(&self) -> Result<bool> {
        let truth = |text: &str| match &*text.to_ascii_lowercase() {
            "1" | "yes" | "on" | "true" => Some(true),
            "0" | "no" | "off" | "false" => Some(false),
            _ => None,
        };
        self.parse(truth, "1 or 0")
    }

    fn unsupported(&self, what: &str) -> ges_core::Error {
        let remedy = "remove it, and choose the model with `--network` or a `FlowModel`";
        self.element.error(format_args!("{} is not supported{what}; {remedy}", self.subject()))
    }

    /// Sets the parameter of a flow model that this setting stands for. Returns false if it stands for none.
    fn calibrate(&self, model: &mut FlowModel) -> Result<bool> {
        match &*self.id {
            "network/latency-factor" => model.latency_factor = self.number()?,
            "network/bandwidth-factor" => model.bandwidth_factor = self.number()?,
            "network/weight-s" => model.weight_s = self.number()?,
            "network/tcp-gamma" => model.gamma = Some(self.number()?).filter(|&it| it != 0.0).unwrap_or(f64::INFINITY),
            "network/crosstraffic" => {
                model.cross_traffic = if self.switch()? { FlowModel::LV08.cross_traffic } else { 0.0 };
            }
            _ => return Ok(false),
        }
        self.element.blame(model.validate()).map(|()| true)
    }

    /// Says why SimGrid's result could differ, for a setting outside `network/` with which it could.
    fn effect(&self) -> Option<&'static str> {
        let is_at_most = |most: f64| self.value.parse().is_ok_and(|value: f64| value <= most);
        let unless = |is_harmless: bool, why: &'static str| (!is_harmless).then_some(why);
        match &*self.id {
            "host/model" => unless(
                self.is("default") || self.is("compound"),
                "in SimGrid it replaces the network model, so times will differ from SimGrid's",
            ),
            "maxmin/concurrency-limit" => unless(is_at_most(-1.0), "any number of flows can share a link"),
            "surf/precision" | "precision/timing" => unless(is_at_most(1e-9), "times are exact to the nanosecond"),
            "maxmin/precision" | "precision/work-amount" => unless(is_at_most(1e-5), "shares are not rounded"),
            "plugin" => unless(METERS.contains(&self.value), "GES has none of SimGrid's plugins"),
            // These settings matter only together with `host/model` or `plugin`, which have their own warnings.
            id if id == "host/solver" || id.starts_with("plugin/") => None,
            id => unless(IRRELEVANT.contains(&id.split('/').next().unwrap_or(id)), "GES does not know it"),
        }
    }
}

/// Of the settings with one id, SimGrid uses the first. The first release used the last.
fn collect<'a>(elements: &[&'a Element], reading: Reading, warnings: &mut Vec<String>) -> Result<Vec<Setting<'a>>> {
    let mut settings: Vec<Setting<'a>> = Vec::new();
    let mut firsts = FxHashMap::<String, &str>::default();
    for &element in elements {
        let id = element.need("id")?.trim().to_ascii_lowercase().replace('_', "-");
        let setting = Setting { id, value: element.get("value").unwrap_or_default().trim(), element };
        let first = *firsts.entry(setting.id.clone()).or_insert(setting.value);
        if first == setting.value || reading == Reading::First {
            settings.push(setting);
        } else {
            warnings.push(setting.warning("an earlier line has set it"));
        }
    }
    Ok(settings)
}

/// The model that `network/model` names, if it is there.
fn named_model(settings: &[Setting<'_>], warnings: &mut Vec<String>) -> Result<Option<FlowModel>> {
    let Some(setting) = settings.iter().find(|setting| setting.id == "network/model") else { return Ok(None) };
    if setting.is("LV08") {
        Ok(Some(FlowModel::LV08))
    } else if !setting.is("CM02") {
        Err(setting.unsupported(&format!(" with the value {:?}, but only with LV08 or CM02", setting.value)))
    } else if settings.iter().any(|other| other.id == "host/model" && other.is("default")) {
        warnings.push(setting.warning("as in SimGrid, the `host/model` \"default\" brings LV08 with it"));
        Ok(Some(FlowModel::LV08))
    } else {
        Ok(Some(SIMGRID_CM02))
    }
}

/// Gives the builder its loopback, its flow model, and a warning for each setting that matters and is not used.
pub(super) fn apply(elements: &[&Element], reading: Reading, builder: &mut Builder) -> Result<()> {
    let mut warnings: Vec<String> = Vec::new();
    let settings = collect(elements, reading, &mut warnings)?;
    builder.flow_model = named_model(&settings, &mut warnings)?;
    let above_zero = |text: &str| Some(units::bandwidth(text)?).filter(|&it| it >= 1.0).ok_or("at least 1 Bps");
    for setting in &settings {
        let loopback = &mut builder.links[LOOPBACK as usize];
        let mut model = builder.flow_model.unwrap_or(FlowModel::LV08);
        match &*setting.id {
            "network/loopback-lat" => loopback.latency = setting.element.parse_needed("value", units::time)?,
            "network/loopback-bw" => loopback.bandwidth = setting.element.parse_needed("value", above_zero)?,
            "network/model" | "network/optim" | "network/maxmin-selective-update" => {}
            "network/solver" if setting.is("maxmin") => {}
            id => {
                let is_parameter = setting.calibrate(&mut model)?;
                if is_parameter {
                    builder.flow_model = Some(model);
                } else if id.starts_with("network/") {
                    return Err(setting.unsupported(""));
                } else {
                    warnings.extend(setting.effect().map(|why| setting.warning(why)));
                }
            }
        }
    }
    if warnings.len() > MOST_WARNINGS {
        let rest = warnings.drain(MOST_WARNINGS..).count();
        warnings.push(format!("{rest} more settings are not used"));
    }
    for warning in warnings {
        builder.hosts.warn(warning);
    }
    Ok(())
}
