//! The Graph Modelling Language: keys, each with a number, a string, or a list of more in brackets.

use ges_core::Result;
use quick_xml::escape::unescape;
use winnow::Parser;
use winnow::ascii::till_line_ending;
use winnow::combinator::{alt, delimited, preceded, repeat};
use winnow::error::EmptyError;
use winnow::token::{take_till, take_while};

use super::element::{Element, Nest, error_at};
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

/// A list becomes a child, and any other value an attribute.
fn parse(text: &str) -> Result<Element> {
    let (mut rest, mut nest, mut key) = (text, Nest::new(text), None);
    while blanks(&mut rest).is_ok() && !rest.is_empty() {
        let line = nest.line(text.len() - rest.len());
        let token = token(&mut rest).map_err(|_| error_at(line, "this string has no closing quote"))?;
        match (key.take(), token) {
            (None, Token::Close) => nest.close(line)?,
            (None, Token::Word(word)) if word.starts_with(|c: char| c.is_alphabetic() || c == '_') => {
                key = Some((word, line));
            }
            (None, _) if !nest.current().name.is_empty() => {
                return Err(error_at(line, "a key is missing here; a value with spaces goes in straight quotes"));
            }
            (None, _) => {
                return Err(error_at(line, "a key is missing here; the file is not GML, GraphML or a platform"));
            }
            (Some((key, line)), Token::Open) => nest.open(&key.to_ascii_lowercase(), line)?,
            (Some((key, line)), Token::Close) => return Err(error_at(line, format_args!("`{key}` has no value"))),
            (Some((key, _)), Token::Word(value) | Token::Quoted(value)) => {
                // Writers escape `&` and accents as XML does, or not at all.
                let value = unescape(value).unwrap_or(value.into());
                nest.current().attributes.push((key.into(), value.into()));
            }
        }
    }
    let file = nest.finish()?;
    key.map_or(Ok(file), |(key, line)| Err(error_at(line, format_args!("`{key}` has no value"))))
}

pub(super) fn read(text: &str) -> Result<Sketch> {
    let mut graphs = parse(text)?.children.into_iter().filter(|child| *child.name == *"graph");
    let graph = graphs.next().ok_or_else(|| error_at(1, "the file is not GML, GraphML or a SimGrid platform"))?;
    if let Some(second) = graphs.next() {
        return Err(second.error("this is a second graph; keep one in each file"));
    }
    let (one_way, mut sketch) = (is_directed(&graph, "directed")?.unwrap_or(false), Sketch::default());
    let name = |facts: &Element, key: &str| facts.need(facts.key_among(&[key])?.unwrap_or(key)).map(str::to_owned);
    for facts in graph.children {
        match &*facts.name {
            "node" => sketch.nodes.push(Node { id: name(&facts, "id")?, facts }),
            "edge" => {
                let ends = [name(&facts, "source")?, name(&facts, "target")?];
                sketch.edges.push(Edge { ends, one_way, facts });
            }
            _ => {}
        }
    }
    Ok(sketch)
}
