//! An Ethernet frame, through the parser that the kernel programs share.

#![cfg_attr(fuzzing, no_main)]

use mvsketch_common::parser::{self, Reason, link};

mvsketch_fuzz::target!(check);

fn check(frame: &[u8]) {
    let outer = parser::ethernet(frame);
    let the_long_way = link::ethernet(frame, 0).and_then(|payload| parser::flow(frame, payload));
    assert_eq!(outer, the_long_way);

    if let Ok(outer) = outer
        && let Some(inner) = parser::inner(frame, &outer)
    {
        assert!(inner.transport > outer.transport);
    }

    // A short snap length may lose a key or its ports, but never gives another sender.
    match parser::ethernet(&frame[..frame.len() / 2]) {
        Err(Reason::Truncated) => {}
        cut => {
            let [cut, whole] = [cut, outer].map(|flow| flow.map(|flow| flow.key.addresses().0));
            assert_eq!(cut, whole);
        }
    }
}
