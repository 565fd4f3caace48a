//! An XDP program that runs for half a second, where ours is gone within a microsecond.

use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};

use aya::maps::{Array, IterableMap, MapData};
use aya_obj::generated::bpf_func_id::{BPF_FUNC_ktime_get_ns, BPF_FUNC_map_update_elem};
use aya_obj::generated::*;

pub const IDLE: u32 = 0;
pub const RUNNING: u32 = 1;
pub const FINISHED: u32 = 2;

const NANOSECONDS: u32 = 500_000_000;
/// The verifier walks every turn of a loop, so the turns are few and each copies a large value.
const MOST_TURNS: u32 = 4096;
type Ballast = [u8; 2 << 20];

pub struct Spinner {
    program: OwnedFd,
    state: Array<MapData, u32>,
}

impl Spinner {
    pub fn load() -> Self {
        let state = Array::<_, u32>::create(1, 0).unwrap();
        // Two, since arm64 skips a copy of a value onto itself.
        let [source, copied] = [(); 2].map(|()| Array::<_, Ballast>::create(1, 0).unwrap());
        let code = assemble(state.map(), source.map(), copied.map());
        let program = bpf(bpf_cmd::BPF_PROG_LOAD, |request| {
            // SAFETY: each member of the union is integers, and all are zero.
            let load = unsafe { &mut request.__bindgen_anon_3 };
            load.prog_type = bpf_prog_type::BPF_PROG_TYPE_XDP as u32;
            (load.insns, load.insn_cnt) = (code.as_ptr() as u64, code.len() as u32);
            load.license = c"Dual MIT/GPL".as_ptr() as u64;
        });
        // SAFETY: the call made this descriptor, and nothing else owns it.
        let program = unsafe { OwnedFd::from_raw_fd(program) };
        Self { program, state }
    }

    /// Runs it once, on the calling thread's CPU.
    pub fn run(&self) {
        let frame = [0_u8; 64];
        bpf(bpf_cmd::BPF_PROG_TEST_RUN, |request| {
            // SAFETY: each member of the union is integers, and all are zero.
            let test = unsafe { &mut request.test };
            test.prog_fd = self.program.as_raw_fd() as u32;
            (test.data_in, test.data_size_in) = (frame.as_ptr() as u64, frame.len() as u32);
        });
    }

    pub fn state(&self) -> u32 {
        self.state.get(&0, 0).unwrap()
    }

    pub fn reset(&mut self) {
        self.state.set(0, IDLE, 0).unwrap();
    }
}

fn assemble(state: &MapData, source: &MapData, copied: &MapData) -> Vec<bpf_insn> {
    let op = |code: u32, to: u8, from: u32, off: i16, imm: u32| bpf_insn {
        code: code as u8,
        _bitfield_align_1: [],
        _bitfield_1: bpf_insn::new_bitfield_1(to, from as u8),
        off,
        imm: imm as i32,
    };
    let address = |to, of, map: &MapData| {
        let map = map.fd().as_fd().as_raw_fd() as u32;
        vec![op(BPF_LD | BPF_DW, to, of, 0, map), op(0, 0, 0, 0, 0)]
    };
    let set = |to, value| vec![op(BPF_ALU64 | BPF_MOV, to, 0, 0, value)];
    let copy = |to, from: u8| vec![op(BPF_ALU64 | BPF_MOV | BPF_X, to, from.into(), 0, 0)];
    let add = |to, value: i32| vec![op(BPF_ALU64 | BPF_ADD, to, 0, 0, value as u32)];
    let store = |at, off, value| vec![op(BPF_ST | BPF_MEM | BPF_W, at, 0, off, value)];
    let call = |helper| vec![op(BPF_JMP | BPF_CALL, 0, 0, 0, helper as u32)];
    let (state_at, deadline, turns, stack) = (6, 7, 8, 10);

    let begin = [
        address(state_at, BPF_PSEUDO_MAP_VALUE, state),
        store(state_at, 0, RUNNING),
        store(stack, -4, 0),
        call(BPF_FUNC_ktime_get_ns),
        copy(deadline, 0),
        add(deadline, NANOSECONDS as i32),
        set(turns, MOST_TURNS),
    ];
    let turn = [
        // The key of the only entry is on the stack.
        address(1, BPF_PSEUDO_MAP_FD, copied),
        copy(2, stack),
        add(2, -4),
        address(3, BPF_PSEUDO_MAP_VALUE, source),
        set(4, 0),
        call(BPF_FUNC_map_update_elem),
        call(BPF_FUNC_ktime_get_ns),
        add(turns, -1),
        vec![op(BPF_JMP | BPF_JEQ, turns, 0, 1, 0)],
    ]
    .concat();
    let back = -1 - turn.len() as i16;
    let end = [
        vec![op(BPF_JMP | BPF_JLT | BPF_X, 0, deadline.into(), back, 0)],
        store(state_at, 0, FINISHED),
        set(0, 0),
        vec![op(BPF_JMP | BPF_EXIT, 0, 0, 0, 0)],
    ];
    [begin.concat(), turn, end.concat()].concat()
}

fn bpf(command: bpf_cmd, fill: impl FnOnce(&mut bpf_attr)) -> i32 {
    // SAFETY: it holds only integers, and the kernel wants the unused ones to be zero.
    let mut request: bpf_attr = unsafe { std::mem::zeroed() };
    fill(&mut request);
    let (command, size) = (command as u32, size_of::<bpf_attr>());
    // SAFETY: the request has that size, and callers keep alive what it points to.
    let result = unsafe { libc::syscall(libc::SYS_bpf, command, &raw mut request, size) };
    assert!(result >= 0, "{}", io::Error::last_os_error());
    result as i32
}
