//! XML, as `quick-xml` reads it. That fetches nothing, and knows only the five entities that XML predefines.

use ges_core::Result;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::element::{Element, Nest, error_at};

const NO_ENTITIES: &str = "entities are never expanded, so write out the value, and `&` as `&amp;`";

/// The root element.
pub(super) fn parse(text: &str) -> Result<Element> {
    let (mut reader, mut nest) = (Reader::from_str(text), Nest::new(text));
    loop {
        let line = nest.line(reader.buffer_position() as usize);
        let event = reader.read_event();
        match event.map_err(|cause| error_at(nest.line(reader.error_position() as usize), cause))? {
            Event::Start(tag) => open(&mut nest, &tag, line)?,
            Event::Empty(tag) => open(&mut nest, &tag, line).and_then(|()| nest.close(line))?,
            Event::End(_) => nest.close(line)?,
            Event::Text(text) if text.trim().is_empty() && nest.current().text.is_empty() => {}
            Event::Text(text) => nest.current().text += &text,
            Event::CData(text) => nest.current().text += &text,
            Event::GeneralRef(name) => {
                let written = format!("&{};", &*name);
                let meant =
                    unescape(&written).map_err(|_| error_at(line, format_args!("`{written}`: {NO_ENTITIES}")))?;
                nest.current().text += &meant;
            }
            Event::Comment(_) | Event::Decl(_) | Event::PI(_) | Event::DocType(_) => {}
            Event::Eof => break,
        }
    }
    let mut roots = nest.finish()?.children.into_iter();
    match (roots.next(), roots.next()) {
        (Some(root), None) => Ok(root),
        (_, Some(second)) => Err(second.error(format_args!("`{}` comes after the end of the document", second.name))),
        (None, _) => Err(error_at(1, "the document has no elements")),
    }
}

fn open(nest: &mut Nest<'_>, tag: &BytesStart<'_>, line: usize) -> Result<()> {
    nest.open(tag.local_name().into_inner(), line)?;
    for attribute in tag.attributes() {
        let attribute =
            attribute.map_err(|cause| error_at(line, format_args!("in `{}`, {cause}", nest.current().name)))?;
        let (key, written) = (attribute.key.into_inner(), &attribute.value);
        let value = attribute.normalized_value(XmlVersion::Implicit1_0);
        let value = value.map_err(|_| error_at(line, format_args!("`{key}` is {written:?}: {NO_ENTITIES}")))?;
        nest.current().attributes.push((key.into(), value.into()));
    }
    Ok(())
}
