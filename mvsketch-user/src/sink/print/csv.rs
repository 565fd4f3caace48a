//! One row for each flow. The columns are the same for every view.

use std::io::{self, Write};

use crate::epoch::{Direction, Field};
use crate::report::{Answer, Figure, Flow, Report};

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
        direction,
        ..
    } = report;
    let interval = format!(
        "{start},{seconds},{view},{}",
        direction.map_or("", Direction::name)
    );
    report
        .hitters
        .iter()
        .try_for_each(|flow| row(out, &interval, "hitter", flow))?;
    report
        .changers
        .iter()
        .try_for_each(|flow| row(out, &interval, "changer", flow))
}

pub fn write_answer(out: &mut impl Write, answer: &Answer) -> io::Result<()> {
    let Answer {
        start,
        seconds,
        view,
        direction,
        flow,
        ..
    } = answer;
    row(
        out,
        &format!(
            "{start},{seconds},{view},{}",
            direction.map_or("", Direction::name)
        ),
        "query",
        flow,
    )
}

fn row(out: &mut impl Write, interval: &str, kind: &str, flow: &Flow) -> io::Result<()> {
    let fields = Field::ALL
        .map(|field| quoted(flow.key.text(field).unwrap_or_default()))
        .join(",");
    let Figure {
        estimate,
        lower,
        upper,
    } = flow.figure;
    writeln!(out, "{interval},{kind},{fields},{estimate},{lower},{upper}")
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
