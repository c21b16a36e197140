//! The links and the snippets of the README and of `docs/`. Those in Rust are doctests, and `.ci/install` runs the
//! README's.

use std::fs;
use std::path::{Path, PathBuf};

use crate::served::Served;
use crate::{command_in, folder, start, succeed_in};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn pages() -> Vec<(PathBuf, String)> {
    let folders =
        ["docs", "docs/guides", "docs/reference"].map(|name| fs::read_dir(Path::new(ROOT).join(name)).unwrap());
    let docs = folders.into_iter().flatten().map(|entry| entry.unwrap().path());
    let paths =
        docs.filter(|path| path.extension().is_some_and(|it| it == "md")).chain([Path::new(ROOT).join("README.md")]);
    paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

/// The code blocks of a language.
fn blocks(text: &str, language: &str) -> Vec<String> {
    let fenced = text.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap());
    fenced.filter(|(info, _)| info.split(',').next() == Some(language)).map(|(_, code)| code.to_owned()).collect()
}

pub fn blocks_of(page: &str, language: &str) -> Vec<String> {
    blocks(&fs::read_to_string(Path::new(ROOT).join("docs").join(page)).unwrap(), language)
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        heading.to_lowercase().replace(' ', "-").replace(|c: char| !c.is_alphanumeric() && c != '-', "")
    };
    let mut links = 0;
    for (page, text) in pages() {
        let prose = String::from_iter(text.split("```").step_by(2));
        for link in
            prose.split("](").skip(1).map(|rest| rest.split(')').next().unwrap()).filter(|it| !it.contains("://"))
        {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.parent().unwrap().join(file) };
            let target = fs::read(&target).unwrap_or_else(|_| panic!("{}: {link}", page.display()));
            let target = String::from_utf8_lossy(&target);
            let mut headings =
                target.lines().filter_map(|line| Some(anchor(line.strip_prefix('#')?.split_once(' ')?.1)));
            assert!(heading.is_empty() || headings.any(|it| it == heading), "{}: {link}", page.display());
            links += 1;
        }
    }
    assert!(links > 50);
}

#[test]
fn every_page_is_on_the_first_page_and_its_rust_in_a_doctest() {
    let [first_page, library] =
        ["docs/README.md", "src/lib.rs"].map(|name| fs::read_to_string(Path::new(ROOT).join(name)).unwrap());
    for (page, text) in pages() {
        let name = page.file_name().unwrap().to_str().unwrap();
        assert!(name == "README.md" || first_page.contains(&format!("{name})")), "{name}");
        assert!(blocks(&text, "rust").is_empty() || library.contains(&format!("/{name}\")]")), "{name}");
    }
}

#[test]
fn the_models_of_simpys_manual_are_no_longer_than_in_python() {
    let count =
        |code: &String| code.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with("//")).count();
    let lines = Vec::from_iter(
        blocks_of("guides/porting.md", "rust").iter().filter(|code| code.contains("Resource")).map(count),
    );
    // These are the lines of code in the files of SimPy 4.1.
    assert!(lines.len() == 3 && lines.iter().zip([33, 70, 46]).all(|(ours, theirs)| *ours <= theirs), "{lines:?}");
}

#[test]
fn every_command_that_runs_an_example_works() {
    let folder = folder("manual-commands");
    fs::create_dir_all(folder.join("examples/datacenter")).unwrap();
    for scenario in ["examples/mm1.toml", "examples/datacenter/policies.toml"] {
        fs::copy(Path::new(ROOT).join(scenario), folder.join(scenario)).unwrap();
    }
    // These stand in for the files that a reader brings.
    let cluster = r#"<cluster id="c" prefix="h" suffix="" radical="0-1" speed="1Gf" bw="1Gbps" lat="1ms"/>"#;
    fs::write(folder.join("g5k.xml"), format!(r#"<platform version="4.1">{cluster}</platform>"#)).unwrap();
    fs::write(folder.join("flows.csv"), "src,dst,start_s,bytes\nh0,h1,0,1000\n").unwrap();
    let graph = r#"<key id="d" for="edge" attr.name="latency"/><graph edgedefault="undirected"><node id="a"/><node id="b"/>
        <edge source="a" target="b"><data key="d">1s</data></edge></graph>"#;
    fs::write(folder.join("Abilene.graphml"), format!("<graphml>{graph}</graphml>")).unwrap();

    let scripts = String::from_iter(pages().into_iter().flat_map(|(_, text)| blocks(&text, "sh")));
    let commands =
        scripts.lines().filter_map(|line| line.split(" #").next()?.strip_prefix("cargo run --release --example "));
    let commands = Vec::from_iter(commands.map(|command| command.replacen(" -- ", " ", 1)));
    for line in &commands {
        if line.contains("--dashboard") {
            let mut served = Served::new(start(command_in(&folder, line).args(["--dashboard", "0"])));
            served.once("running");
            served.post("quit", "");
            assert_eq!(served.exit_status(), Some(0), "{line}");
        } else {
            // Without optimisation, the whole of `phold` would take long.
            succeed_in(&folder, &format!("{line}{}", if line.starts_with("phold") { " --until 1s" } else { "" }));
        }
    }
    assert!(commands.len() >= 10);

    fs::write(folder.join("scenario.toml"), &blocks_of("reference/sweeps.md", "toml")[0]).unwrap();
    succeed_in(&folder, "mm1 sweep --scenario scenario.toml --replications 2 --max-replications 3");
}

#[test]
fn the_request_of_the_dashboards_page_works() {
    let served = Served::dashboard(&folder("manual-request"), "auction --paused");
    let curl = blocks_of("reference/watching.md", "sh").into_iter().find(|block| block.starts_with("curl")).unwrap();
    served.post(curl.trim().split("/api/").nth(1).unwrap(), curl.split('\'').nth(1).unwrap());
    assert_eq!(served.get("status")["changes"].as_array().unwrap().len(), 1);
}
