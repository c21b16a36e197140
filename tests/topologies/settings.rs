//! The `config` of a SimGrid platform. What each setting does was found by running SimGrid 3.32.

use ges::net::FlowModel;

use crate::{assert_refused, parse, route};

/// `settings` are such as `id=value`, with spaces between them.
fn platform(settings: &str) -> String {
    let prop = |(id, value)| format!(r#"<prop id="{id}" value="{value}"/>"#);
    let props = String::from_iter(settings.split_whitespace().map(|it| prop(it.split_once('=').unwrap())));
    let zone = r#"<zone id="z" routing="Full"><host id="a" speed="1f"/></zone>"#;
    format!(r#"<platform version="4.1"><config>{props}</config>{zone}</platform>"#)
}

fn numbers(model: FlowModel) -> [f64; 5] {
    [model.latency_factor, model.bandwidth_factor, model.weight_s, model.gamma, model.cross_traffic]
}

#[test]
fn the_network_settings_make_a_flow_model() {
    for (settings, wanted) in [
        ("host/model=compound network/solver=maxmin network/optim=Full", None),
        ("network/model=LV08", Some([13.01, 0.97, 20537.0, 4194304.0, 0.05])),
        ("network/latency-factor=2 Network/model=CM02", Some([2.0, 1.0, 0.0, 4194304.0, 0.05])),
        ("network/TCP-gamma=0 network/crosstraffic=off", Some([13.01, 0.97, 20537.0, f64::INFINITY, 0.0])),
        ("network/TCP_gamma=2e4 network/weight-S=7 network/bandwidth-factor=.5", Some([13.01, 0.5, 7.0, 2e4, 0.05])),
    ] {
        let topology = parse(&platform(settings));
        assert_eq!((topology.flow_model().map(numbers), topology.hosts().warnings()), (wanted, &[][..]), "{settings}");
    }
}

#[test]
fn a_setting_that_would_change_simgrids_result_is_named() {
    for name in ["host/model=ptask_L07", "maxmin/concurrency-limit=1", "surf/precision=0.1", "plugin=cmonkey", "a/b=1"]
    {
        let warnings = parse(&platform(name)).hosts().warnings().concat();
        assert!(warnings.contains(&format!("line 1: the setting `{}`", name.split('=').next().unwrap())), "{warnings}");
    }
    let harmless =
        "host/model=default maxmin/precision=0.000010 cpu/optim=TI path=~/ plugin=host_energy tracing/actor=1";
    assert!(parse(&platform(harmless)).hosts().warnings().is_empty());

    let overruled = parse(&platform("host/model=default network/model=CM02"));
    assert!(overruled.flow_model() == Some(FlowModel::LV08) && overruled.hosts().warnings().len() == 1);
    let twice = parse(&platform("network/loopback-lat=2 network/loopback-lat=3"));
    assert!(route(&twice, "a", "a").unwrap().latency() == 2.0 && twice.hosts().warnings().len() == 1);
}

#[test]
fn a_network_setting_that_cannot_be_used_is_refused() {
    for (settings, wanted) in [
        ("network/model=SMPI", "`network/model` is not supported with the value \"SMPI\""),
        ("network/solver=bmf", "`network/solver` is not supported"),
        ("network/latency-factor=0:2;1000:3", "must be one number"),
        ("network/crosstraffic=2", "must be 1 or 0"),
        ("network/bandwidth-factor=0", "line 1: the `bandwidth_factor` of a flow model must be from"),
    ] {
        assert_refused(&platform(settings), wanted);
    }
}
