//! Reads the file into keys and texts with their lines. It knows no key but `alert`.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

const MAX_BYTES: u64 = 4 << 20;

#[derive(Default)]
pub struct Document {
    pub options: Vec<Entry>,
    /// Each `[[alert]]` table, with the line where it begins.
    pub alerts: Vec<(usize, Vec<Entry>)>,
}

pub struct Entry {
    /// Spelled as a long option is: lower case, with hyphens.
    pub key: String,
    pub line: usize,
    /// The line and the text of each value.
    pub values: Vec<(usize, String)>,
}

/// What is wrong, and on which line.
#[derive(Debug)]
pub struct Mistake(pub usize, pub String);

pub fn read(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    match bytes.len() as u64 {
        ..=MAX_BYTES => Ok(bytes),
        _ => Err("a configuration file has at most 4 MiB".into()),
    }
}

impl Document {
    pub fn parse(bytes: &[u8]) -> Result<Self, Mistake> {
        let text = Text(decode(bytes)?);
        let table = DeTable::parse(&text.0).map_err(|error| text.explain(&error))?;
        let mut document = Self::default();
        for (key, value) in table.get_ref() {
            if !key.get_ref().eq_ignore_ascii_case("alert") {
                text.add(&mut document.options, key, value)?;
                continue;
            }
            let refusal = || Mistake(text.line(key), "begin each rule with [[alert]]".into());
            for rule in value.get_ref().as_array().ok_or_else(refusal)? {
                let mut entries = Vec::new();
                for (key, value) in rule.get_ref().as_table().ok_or_else(refusal)? {
                    text.add(&mut entries, key, value)?;
                }
                document.alerts.push((text.line(rule), entries));
            }
        }
        Ok(document)
    }
}

struct Text(String);

impl Text {
    fn line<T>(&self, item: &Spanned<T>) -> usize {
        line_at(self.0.as_bytes(), item.span().start)
    }

    /// Keeps the entries in the file's order.
    fn add(
        &self,
        entries: &mut Vec<Entry>,
        key: &Spanned<impl AsRef<str>>,
        value: &Spanned<DeValue>,
    ) -> Result<(), Mistake> {
        let line = self.line(key);
        let key = key.get_ref().as_ref().trim();
        let key = key.to_lowercase().replace('_', "-");
        if let Some(twin) = entries.iter().find(|entry| entry.key == key) {
            let cause = format!("{key:?} is also set on line {}", line.min(twin.line));
            return Err(Mistake(line.max(twin.line), cause));
        }
        let items = match value.get_ref() {
            DeValue::Array(items) => &items[..],
            _ => std::slice::from_ref(value),
        };
        let plain = |item: &Spanned<DeValue>| match item.get_ref() {
            DeValue::String(text) => Ok((self.line(item), text.trim().to_owned())),
            DeValue::Array(_) | DeValue::Table(_) => Err(Mistake(
                line,
                format!(
                    "{key:?} cannot hold a table or a nested list; the only section is [[alert]]"
                ),
            )),
            _ => Ok((self.line(item), self.0[item.span()].replace('_', ""))),
        };
        let values = items.iter().map(plain).collect::<Result<_, _>>()?;
        let place = entries.partition_point(|entry| entry.line <= line);
        entries.insert(place, Entry { key, line, values });
        Ok(())
    }

    /// The line itself is not quoted, since it may hold a secret.
    fn explain(&self, error: &toml::de::Error) -> Mistake {
        let line = line_at(self.0.as_bytes(), error.span().map_or(0, |span| span.start));
        let text = self.0.lines().nth(line - 1).unwrap_or_default();
        let form = match text.contains(['“', '”', '‘', '’']) {
            true => "use straight quotes",
            false => "write key = \"text\" or key = [\"one\", \"another\"], each key once",
        };
        Mistake(line, format!("{}; {form}", error.message().trim()))
    }
}

fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|&&c| c == b'\n').count()
}

/// UTF-8, or UTF-16 with a byte-order mark, with any system's line ends.
fn decode(bytes: &[u8]) -> Result<String, Mistake> {
    let refusal = |offset| {
        let cause = "this is not UTF-8 text; save the file as UTF-8";
        Mistake(line_at(bytes, offset), cause.into())
    };
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16(&units).map_err(|_| refusal(0))
    };
    let text = match bytes {
        [0xff, 0xfe, ..] => utf16(u16::from_le_bytes)?,
        [0xfe, 0xff, ..] => utf16(u16::from_be_bytes)?,
        _ => str::from_utf8(bytes)
            .map_err(|error| refusal(error.valid_up_to()))?
            .to_owned(),
    };
    if text.contains('\0') {
        return Err(refusal(0));
    }
    Ok(text
        .trim_start_matches('\u{feff}')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace(['\u{a0}', '\u{202f}'], " "))
}
