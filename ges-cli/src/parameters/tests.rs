use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ges_runtime::{Config, Outcome, Simulation};
use serde::{Deserialize, Serialize};

use super::*;
use crate::mismatch::Mismatch;
use crate::model::{Handles, Instance, Tree, read_tree, write_tree};

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
struct Link {
    delay: Duration,
}

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
struct Parameters {
    nodes: u32,
    share: f64,
    name: String,
    file: Option<String>,
    timeout: Option<Duration>,
    sizes: Vec<u8>,
    pauses: Vec<Duration>,
    link: Link,
    service: Option<Service>,
    limit: Option<u32>,
    limits: Vec<Option<u32>>,
    path: Option<PathBuf>,
    cache: Option<Cache>,
    offset: i8,
    pair: (u8, bool),
    small: f32,
    weights: BTreeMap<u8, f64>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Service {
    Fixed { time: Duration, label: Option<String> },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Cache {
    None,
    Lru,
}

impl Instance for Parameters {
    fn about(&self) -> &'static str {
        ""
    }

    fn live_keys(&self) -> &'static [&'static str] {
        &[]
    }

    fn report_is_data(&self) -> bool {
        false
    }

    fn parameters(&self) -> Arc<dyn std::any::Any + Send + Sync> {
        Arc::new(())
    }

    fn tree(&self) -> Result<Tree> {
        write_tree(self)
    }

    fn with_tree(&self, tree: &Tree) -> Result<Shared, Mismatch> {
        Ok(Arc::new(read_tree::<Self>(tree)?))
    }

    fn config(&self) -> Result<Config> {
        Ok(Config::default())
    }

    fn setup(&self) -> Result<Handles> {
        Ok(Handles::new(()))
    }

    fn drive(&self, _: &mut Simulation, _: &Handles) -> Result<()> {
        Ok(())
    }

    fn verify(&self, _: &Outcome, _: &Handles) -> Result<()> {
        Ok(())
    }

    fn report(&self, _: &Outcome, _: &Handles, _: &mut dyn Write) -> Result<io::Result<()>> {
        Ok(Ok(()))
    }
}

fn set_on(model: Shared, settings: &[&str]) -> Result<Parameters> {
    let model = apply(&model, &settings.iter().map(|&setting| setting.to_owned()).collect::<Vec<_>>())?;
    Ok(serde_json::from_value(model.tree()?).unwrap())
}

fn set(settings: &[&str]) -> Result<Parameters> {
    set_on(Arc::new(Parameters::default()), settings)
}

#[test]
fn text_is_read_as_the_type_of_its_field() {
    let all = [
        "nodes=1e3",
        "share=.5",
        "name=007=x",
        "file=12",
        "timeout=1.5s",
        "sizes=[1,2]",
        "pauses=[1s, 2ms]",
        "Link.Delay=25ms",
        r#"service={"Fixed": {"time": "3s"}}"#,
    ];
    let expected = Parameters {
        nodes: 1000,
        share: 0.5,
        name: "007=x".into(),
        file: Some("12".into()),
        timeout: Some(Duration::from_millis(1500)),
        sizes: vec![1, 2],
        pauses: vec![Duration::from_secs(1), Duration::from_millis(2)],
        link: Link { delay: Duration::from_millis(25) },
        service: Some(Service::Fixed { time: Duration::from_secs(3), label: None }),
        ..Parameters::default()
    };
    assert_eq!(set(&all).unwrap(), expected);
    assert_eq!(set(&["name=\"a\"", "nodes=1", "nodes=2"]).map(|p| (p.name, p.nodes)).unwrap(), ("\"a\"".into(), 2));
}

#[test]
fn amounts_are_in_bytes_and_seconds() {
    for (text, share) in [("1Gbps", 1.25e8), ("10 MBps", 1e7), ("4KiB", 4096.0), ("2.5Gf", 2.5e9), ("25%", 0.25)] {
        assert_eq!(set(&[&format!("share={text}")]).unwrap().share, share, "{text}");
    }
    assert_eq!(set(&["nodes=2kB", "sizes=[1B, 2B]"]).map(|it| (it.nodes, it.sizes)).unwrap(), (2000, vec![1, 2]));
}

#[test]
fn an_infinite_default_is_named() {
    let error =
        set_on(Arc::new(Parameters { share: f64::INFINITY, ..Parameters::default() }), &["nodes=1"]).unwrap_err();
    assert!(error.remedy().is_some_and(|remedy| remedy.contains("`share`")), "{error}");
}

#[test]
fn stored_parameters_outrank_the_defaults() {
    let stored = serde_json::json!({ "nodes": 7, "share": 0.5 });
    let rebuilt = set_on(restore(&(Arc::new(Parameters::default()) as Shared), &stored), &["share=2"]).unwrap();
    assert_eq!(rebuilt, Parameters { nodes: 7, share: 2.0, ..Parameters::default() });
}

#[test]
fn mistakes_name_the_key_and_the_cause() {
    for (setting, message) in [
        ("nodes", "write `key=value`"),
        ("node=3", "did you mean `nodes`?"),
        ("delay=1s", "did you mean `link.delay`?"),
        ("zzz=3", "link.delay"),
        ("nodes=-1", "`nodes` cannot be \"-1\""),
        ("nodes=1.5", "write a whole number from 0 to 4294967295"),
        ("share=0,5", "write a finite number"),
        ("share=nan", "write a finite number"),
        ("share=25ms", "write a finite number"),
        ("share=1Gb", "write a finite number"),
        (r#"service={"Fixed": {"time": "3s", "lable": "x"}}"#, "did you mean `service.Fixed.label`?"),
        ("link.delay=25", "with its unit"),
        ("nodes=none", "write a whole number"),
        ("nodes={}", "write a whole number"),
        ("limit=x", "`limit` cannot be \"x\": write a whole number from 0 to 4294967295, or none"),
        ("offset=200", "from -128 to 127"),
        ("small=1e40", "too large"),
        ("timeout=5", "with its unit, such as 25ms, 1.5s or 2h, or none"),
        ("timeout=18446744073709551616s", "too large"),
        (r#"timeout={"secs":18446744073709551615,"nanos":1000000000}"#, "below 2^64 s"),
        ("sizes=3", "write a list in brackets"),
        ("sizes=[1,300]", "`sizes[1]` is 300; write a whole number from 0 to 255"),
        ("pauses=[1s, 2 fortnights]", "`pauses[1]` is \"2 fortnights\"; \"fortnights\" is no unit of time"),
        ("pair=[1]", "write a list of 2 values"),
        ("pair=[1,true,3]", "fewer values"),
        ("pair=[1,2]", "`pair[1]` is 2; write true or false"),
        ("link=3", "write keys and values in braces"),
        ("link={}", "the key `delay` is missing"),
        ("cache=3", "write `None` or `Lru`"),
        ("cache=fifo", "write `None` or `Lru`"),
        (r#"cache={"Lru":1}"#, "this choice alone"),
        ("service=Fixed", "this choice needs its values"),
        (r#"service={"Fixed": {"time": 3}}"#, "`service.Fixed.time` is 3; write a duration"),
        (r#"weights={"x": 1}"#, "as a key"),
    ] {
        let error = set(&[setting]).unwrap_err().to_string();
        assert!(error.contains(message), "{setting}: {error}");
        let jargon = ["invalid", "expected", "struct", "variant", "u32", "f64", "column"];
        assert!(!jargon.iter().any(|word| error.contains(word)), "{setting}: {error}");
    }
}

#[test]
fn none_is_no_value_unless_the_type_has_a_value_of_that_name() {
    let full = ["limit=3", "timeout=1s", "path=a", "file=a", "cache=lru", r#"service={"Fixed": {"time": "3s"}}"#];
    for start in [&full[..], &[]] {
        for word in ["none", "None"] {
            let settings = ["limit", "timeout", "path", "service", "file", "cache"].map(|key| format!("{key}={word}"));
            let settings = [start, &settings.each_ref().map(String::as_str)].concat();
            let expected = Parameters { file: Some(word.into()), cache: Some(Cache::None), ..Parameters::default() };
            assert_eq!(set(&settings).unwrap(), expected);
        }
    }
    assert_eq!(set(&["file=a", "cache=lru", "file=null", "cache=null"]).unwrap(), Parameters::default());
    assert_eq!(set(&["limits=[1, none, 1kB, none]"]).unwrap().limits, [Some(1), None, Some(1000), None]);
    assert_eq!(set(&["path=./none"]).unwrap().path, Some("./none".into()));
}

#[test]
fn a_map_that_json_cannot_hold_is_named() {
    #[derive(Default, Serialize, Deserialize)]
    struct Distances {
        between: BTreeMap<(u8, u8), f64>,
    }

    let error = write_tree(&Distances { between: [((1, 2), 3.0)].into() }).unwrap_err().to_string();
    assert!(error.contains("`between` cannot be written") && error.contains("a list of pairs"), "{error}");
}
