//! The Graph Modelling Language: keys, each with a number, a string, or a list of more in brackets.

use std::borrow::Cow;

use ges_core::Result;
use ges_core::fabric::Reading;
use quick_xml::escape::unescape;
use winnow::Parser;
use winnow::ascii::till_line_ending;
use winnow::combinator::{alt, delimited, preceded, repeat};
use winnow::error::EmptyError;
use winnow::token::{take_till, take_while};

use super::element::{Element, TreeBuilder, error_at};
use super::graph::{Edge, Node, Sketch, is_directed};

#[derive(Clone, Copy)]
enum Token<'a> {
    Open,
    Close,
    Word(&'a str),
    Quoted(&'a str),
}

fn blanks(rest: &mut &str) -> Result<(), EmptyError> {
    repeat(0.., alt((take_while(1.., char::is_whitespace), preceded('#', till_line_ending)))).parse_next(rest)
}

fn token<'a>(rest: &mut &'a str) -> Result<Token<'a>, EmptyError> {
    let word = take_till(1.., |c: char| c.is_whitespace() || "[]\"".contains(c)).map(Token::Word);
    let quoted = delimited('"', take_till(0.., '"'), '"').map(Token::Quoted);
    alt(('['.value(Token::Open), ']'.value(Token::Close), quoted, word)).parse_next(rest)
}

/// Writers escape `&` and accents as HTML does, or not at all.
fn decode(value: &str, reading: Reading) -> Cow<'_, str> {
    match unescape(value) {
        Ok(decoded) => decoded,
        Err(_) if reading == Reading::First => value.into(),
        Err(_) => html_escape::decode_html_entities(value),
    }
}

/// A list becomes a child, and any other value an attribute.
fn parse(text: &str, reading: Reading) -> Result<Element> {
    let mut rest = text;
    let mut tree = TreeBuilder::new(text);
    // A key that waits for its value, and the line of that key.
    let mut key: Option<(&str, usize)> = None;
    while blanks(&mut rest).is_ok() && !rest.is_empty() {
        let line = tree.line(text.len() - rest.len());
        let token = token(&mut rest).map_err(|_| error_at(line, "this string has no closing quote"))?;
        match (key.take(), token) {
            (None, Token::Close) => tree.close(line)?,
            (None, Token::Word(word)) if word.starts_with(|c: char| c.is_alphabetic() || c == '_') => {
                key = Some((word, line));
            }
            (None, _) if !tree.current().name.is_empty() => {
                return Err(error_at(line, "a key is missing here; a value with spaces goes in straight quotes"));
            }
            (None, _) => {
                return Err(error_at(line, "a key is missing here; the file is not GML, GraphML or a platform"));
            }
            (Some((key, line)), Token::Open) => tree.open(&key.to_ascii_lowercase(), line)?,
            (Some((key, line)), Token::Close) => return Err(error_at(line, format_args!("`{key}` has no value"))),
            (Some((key, _)), Token::Word(value) | Token::Quoted(value)) => {
                tree.current().attributes.push((key.into(), decode(value, reading).into()));
            }
        }
    }
    let file = tree.finish()?;
    key.map_or(Ok(file), |(key, line)| Err(error_at(line, format_args!("`{key}` has no value"))))
}

pub(super) fn read(text: &str, reading: Reading) -> Result<Sketch> {
    let file = parse(text, reading)?;
    let is_from_igraph = file.get("Creator").is_some_and(|creator| creator.starts_with("igraph"));
    let mut graphs = file.children.into_iter().filter(|child| *child.name == *"graph");
    let mut graph = graphs.next().ok_or_else(|| error_at(1, "the file is not GML, GraphML or a SimGrid platform"))?;
    if let Some(second) = graphs.next() {
        return Err(second.error("this is a second graph; keep one in each file"));
    }
    let directed = is_directed(&graph, "directed")?.unwrap_or(false);
    let items = std::mem::take(&mut graph.children);
    let mut sketch = Sketch { facts: graph, is_from_igraph, ..Sketch::default() };
    let name = |facts: &Element, key: &str| facts.need(facts.key_among(&[key])?.unwrap_or(key)).map(str::to_owned);
    for facts in items {
        match &*facts.name {
            "node" => sketch.nodes.push(Node { id: name(&facts, "id")?, facts }),
            "edge" => {
                let ends = [name(&facts, "source")?, name(&facts, "target")?];
                let own = if reading == Reading::First { Ok(None) } else { is_directed(&facts, "directed") };
                let own = own.unwrap_or_else(|error| {
                    sketch.warning.get_or_insert(format!("{error}; such an edge is directed if the graph is"));
                    None
                });
                sketch.edges.push(Edge { ends, one_way: own.unwrap_or(directed), facts });
            }
            _ => sketch.facts.children.push(facts),
        }
    }
    Ok(sketch)
}
