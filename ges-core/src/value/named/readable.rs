//! The named format as a person reads it.

use std::time::Duration;

use super::token::Token;
use crate::value::fault::Fault;
use crate::value::outline::Outline;
use crate::value::purpose::Purpose;
use crate::{EntityId, Time};

const MOST_DEPTH: usize = 64;

/// In a value that is to be shown, replaces the time, the id, the proxy or the timer that was written from `start` on by its text.
#[inline(never)]
pub(super) fn reword(newtype: &str, start: usize, out: &mut Vec<u8>) -> Result<(), Fault> {
    if Purpose::current() != Purpose::Show {
        return Ok(());
    }
    let mut rest: &[u8] = &out[start..];
    let text: String = match (newtype, newtype.strip_suffix("Proxy"), Token::read(&mut rest)?) {
        // A timer's number changes with each new one, and tells a reader nothing.
        ("Timer", _, Token::List) if matches!(Token::read(&mut rest)?, Token::Text(id) if id.starts_with('#')) => {
            "a timer".to_owned()
        }
        ("Time", _, Token::Unsigned(nanos)) => Time::from_nanos(nanos).to_string(),
        ("EntityId", _, Token::Unsigned(id)) => EntityId::from_u64(id).to_string(),
        (_, Some(ty), Token::Text(id)) if id.starts_with('#') => format!("{ty}{id}"),
        _ => return Ok(()),
    };
    out.truncate(start);
    Token::Text(&text).write(out)
}

/// Reads any value off the front of `bytes`, whole. `depth` is the number of values around it.
pub(in crate::value) fn outline(bytes: &mut &[u8], depth: usize) -> Result<Outline, Fault> {
    if depth > MOST_DEPTH {
        return Err(Fault::new("it is nested too deeply"));
    }
    Ok(match Token::read(bytes)? {
        Token::Unit | Token::None | Token::End => Outline::Nothing,
        Token::Bool(truth) => Outline::Bool(truth),
        Token::Unsigned(number) => Outline::Whole(number.into()),
        Token::Signed(number) => Outline::Whole(number.into()),
        Token::WideUnsigned(number) => Outline::Text(number.to_string()),
        Token::WideSigned(number) => Outline::Whole(number),
        Token::Single(number) => Outline::Text(number.to_string()),
        Token::Double(number) => Outline::Real(number),
        Token::Char(letter) => Outline::Text(letter.into()),
        Token::Text(text) => Outline::Text(text.to_owned()),
        Token::Bytes(all) => Outline::List(all.iter().map(|&byte| Outline::Whole(byte.into())).collect()),
        Token::Some => outline(bytes, depth + 1)?,
        Token::List => {
            let mut items: Vec<Outline> = Vec::new();
            while !Token::End.take(bytes)? {
                items.push(outline(bytes, depth + 1)?);
            }
            Outline::List(items)
        }
        Token::Map => fields(bytes, depth + 1)?,
    })
}

fn fields(bytes: &mut &[u8], depth: usize) -> Result<Outline, Fault> {
    let mut fields: Vec<(String, Outline)> = Vec::new();
    while !Token::End.take(bytes)? {
        fields.push((outline(bytes, depth)?.to_string(), outline(bytes, depth)?));
    }
    Ok(match &fields[..] {
        [(first, Outline::Whole(secs @ 0..)), (second, Outline::Whole(nanos @ 0..1_000_000_000))]
            if first == "secs" && second == "nanos" =>
        {
            Outline::Text(format!("{:?}", Duration::new(*secs as u64, *nanos as u32)))
        }
        _ => Outline::Fields(fields),
    })
}
