//! One row for each flow. The columns are the same for every view.

use std::io::{self, Write};

use crate::epoch::{Direction, Field};
use crate::report::{Figure, Report};

pub fn header(out: &mut impl Write) -> io::Result<()> {
    let fields = Field::ALL.map(Field::name).join(",");
    writeln!(
        out,
        "start,seconds,view,direction,kind,{fields},estimate,lower,upper"
    )
}

pub fn write(out: &mut impl Write, report: &Report) -> io::Result<()> {
    let Report {
        start,
        seconds,
        view,
        ..
    } = report;
    let direction = report.direction.map_or("", Direction::name);
    for (kind, flows) in [("hitter", &report.hitters), ("changer", &report.changers)] {
        for flow in flows {
            let fields = Field::ALL
                .map(|field| quoted(flow.key.text(field).unwrap_or_default()))
                .join(",");
            let Figure {
                estimate,
                lower,
                upper,
            } = flow.figure;
            writeln!(
                out,
                "{start},{seconds},{view},{direction},{kind},{fields},{estimate},{lower},{upper}"
            )?;
        }
    }
    Ok(())
}

/// An interface's name is the user's text: it must not split a row, or run as a formula.
fn quoted(mut text: String) -> String {
    if text.starts_with(['=', '+', '-', '@', '\t', '\r']) {
        text.insert(0, '\'');
    }
    match text.contains([',', '"', '\r', '\n']) {
        true => format!("\"{}\"", text.replace('"', "\"\"")),
        false => text,
    }
}

#[cfg(test)]
mod tests {
    use super::quoted;

    #[test]
    fn names_stay_text() {
        assert_eq!(quoted("eth0".into()), "eth0");
        assert_eq!(quoted("=a,\"b".into()), "\"'=a,\"\"b\"");
    }
}
