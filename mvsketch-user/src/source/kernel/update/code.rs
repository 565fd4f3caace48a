//! The few BPF instructions that the update is made of, encoded as in RFC 9669.

use std::os::fd::RawFd;

/// One instruction: its opcode, two registers, an offset and an immediate.
pub type Instruction = [u8; 8];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Register(pub u8);

pub const MAP_LOOKUP_ELEM: u32 = 1;

/// Points just past the stack.
pub const FRAME: Register = Register(10);

#[derive(Clone, Copy)]
pub enum Op {
    Add = 0x00,
    Sub = 0x10,
    Mul = 0x20,
    Or = 0x40,
    And = 0x50,
    ShiftLeft = 0x60,
    ShiftRight = 0x70,
    Negate = 0x80,
    Xor = 0xa0,
    Move = 0xb0,
    /// To the right, repeating the sign.
    ShiftSigned = 0xc0,
}

#[derive(Clone, Copy)]
pub enum Operand {
    Register(Register),
    /// Its sign is extended to 64 bits.
    Constant(i32),
}

/// Of unsigned numbers.
#[derive(Clone, Copy)]
pub enum Condition {
    Equal = 0x10,
    Above = 0x20,
    Unequal = 0x50,
    AtMost = 0xb0,
}

/// A register and an offset from it.
pub type Address = (Register, i16);

/// A jump that has no target yet.
#[must_use]
#[derive(Clone, Copy)]
pub struct Jump(usize);

#[derive(Default)]
pub struct Code(pub Vec<Instruction>);

const ALU32: u8 = 0x04;
const ALU64: u8 = 0x07;
const FROM_REGISTER: u8 = 0x08;
const LOAD_CONSTANT: u8 = 0x18;
const LOAD_8: u8 = 0x71;
const LOAD_16: u8 = 0x69;
const LOAD_32: u8 = 0x61;
const LOAD_64: u8 = 0x79;
const STORE_32: u8 = 0x63;
const STORE_64: u8 = 0x7b;
const JUMP: u8 = 0x05;
const JUMP_UNLESS_EQUAL: u8 = JUMP | Condition::Unequal as u8;
const TO_BIG_ENDIAN: u8 = 0xdc;
const CALL: u8 = 0x85;
const EXIT: u8 = 0x95;
const NONE: Register = Register(0);

impl Code {
    /// `target = target OP operand`
    pub fn op(&mut self, op: Op, target: Register, operand: impl Into<Operand>) {
        match operand.into() {
            Operand::Register(from) => {
                self.push(ALU64 | FROM_REGISTER | op as u8, target, from, 0, 0)
            }
            Operand::Constant(constant) => self.push(ALU64 | op as u8, target, NONE, 0, constant),
        }
    }

    /// The same with any constant. One that needs over 32 bits passes through `spare`.
    pub fn op_wide(&mut self, op: Op, target: Register, constant: u64, spare: Register) {
        match i32::try_from(constant as i64) {
            Ok(short) => self.op(op, target, short),
            Err(_) => {
                self.constant(spare, constant);
                self.op(op, target, spare);
            }
        }
    }

    /// Copies the low half, and clears the high one.
    pub fn move_32(&mut self, target: Register, from: Register) {
        self.push(ALU32 | FROM_REGISTER | Op::Move as u8, target, from, 0, 0);
    }

    pub fn constant(&mut self, target: Register, constant: u64) {
        self.push(LOAD_CONSTANT, target, NONE, 0, constant as i32);
        self.push(0, NONE, NONE, 0, (constant >> 32) as i32);
    }

    /// The kernel takes the map when it loads the program.
    pub fn map(&mut self, target: Register, map: RawFd) {
        const BY_DESCRIPTOR: Register = Register(1);
        self.push(LOAD_CONSTANT, target, BY_DESCRIPTOR, 0, map);
        self.push(0, NONE, NONE, 0, 0);
    }

    /// To the left, or to the right by a negative count.
    pub fn shift(&mut self, target: Register, count: i32) {
        match count {
            0 => {}
            1.. => self.op(Op::ShiftLeft, target, count),
            _ => self.op(Op::ShiftRight, target, -count),
        }
    }

    pub fn load(&mut self, target: Register, (base, offset): Address) {
        self.push(LOAD_64, target, base, offset, 0);
    }

    pub fn load_bits(&mut self, target: Register, (base, offset): Address, bits: u32) {
        let opcode = [LOAD_8, LOAD_16, LOAD_32, LOAD_64][bits.ilog2() as usize - 3];
        self.push(opcode, target, base, offset, 0);
    }

    pub fn swap_bytes(&mut self, target: Register) {
        self.push(TO_BIG_ENDIAN, target, NONE, 0, 64);
    }

    pub fn store(&mut self, (base, offset): Address, from: Register) {
        self.push(STORE_64, base, from, offset, 0);
    }

    pub fn store_32(&mut self, (base, offset): Address, from: Register) {
        self.push(STORE_32, base, from, offset, 0);
    }

    /// The arguments are in registers 1 to 5, which it overwrites, and the result in register 0.
    pub fn call(&mut self, helper: u32) {
        self.push(CALL, NONE, NONE, 0, helper as i32);
    }

    pub fn exit(&mut self, verdict: i32) {
        self.op(Op::Move, Register(0), verdict);
        self.push(EXIT, NONE, NONE, 0, 0);
    }

    pub fn jump(&mut self) -> Jump {
        self.push(JUMP, NONE, NONE, 0, 0);
        Jump(self.0.len() - 1)
    }

    pub fn jump_if_zero(&mut self, test: Register) -> Jump {
        self.jump_by(test, Condition::Equal, 0)
    }

    pub fn jump_by(
        &mut self,
        test: Register,
        condition: Condition,
        other: impl Into<Operand>,
    ) -> Jump {
        let opcode = JUMP | condition as u8;
        match other.into() {
            Operand::Register(other) => self.push(opcode | FROM_REGISTER, test, other, 0, 0),
            Operand::Constant(constant) => self.push(opcode, test, NONE, 0, constant),
        }
        Jump(self.0.len() - 1)
    }

    /// The same with any constant. One that needs over 32 bits passes through `spare`.
    pub fn jump_if(
        &mut self,
        test: Register,
        condition: Condition,
        constant: u64,
        spare: Register,
    ) -> Jump {
        match i32::try_from(constant as i64) {
            Ok(short) => self.jump_by(test, condition, short),
            Err(_) => {
                self.constant(spare, constant);
                self.jump_by(test, condition, spare)
            }
        }
    }

    /// Goes on after a jump that was taken.
    pub fn jump_back_after(&mut self, from: Jump) {
        let distance = i16::try_from(self.0.len() - from.0).expect("the largest update fits");
        self.push(JUMP, NONE, NONE, -distance, 0);
    }

    /// Aims the jump at the next instruction to be added.
    pub fn land(&mut self, Jump(from): Jump) {
        let distance = i16::try_from(self.0.len() - from - 1).expect("the largest update fits");
        self.0[from][2..4].copy_from_slice(&distance.to_le_bytes());
    }

    /// The jumps in compiled code that follow `r0 = mark`, each with the number that it tests.
    pub fn marked_jumps(&self, mark: i32) -> Vec<(Jump, i32)> {
        let marker = encode(ALU64 | Op::Move as u8, Register(0), NONE, 0, mark);
        let pairs = self.0.array_windows().enumerate();
        pairs
            .filter(|(_, [first, second])| *first == marker && second[0] == JUMP_UNLESS_EQUAL)
            .map(|(at, &[_, [_, _, _, _, tested @ ..]])| (Jump(at + 1), i32::from_le_bytes(tested)))
            .collect()
    }

    fn push(&mut self, opcode: u8, target: Register, from: Register, offset: i16, constant: i32) {
        self.0.push(encode(opcode, target, from, offset, constant));
    }
}

fn encode(opcode: u8, target: Register, from: Register, offset: i16, constant: i32) -> Instruction {
    let ([a, b], [c, d, e, f]) = (offset.to_le_bytes(), constant.to_le_bytes());
    [opcode, target.0 | from.0 << 4, a, b, c, d, e, f]
}

impl From<Register> for Operand {
    fn from(register: Register) -> Self {
        Self::Register(register)
    }
}

impl From<i32> for Operand {
    fn from(constant: i32) -> Self {
        Self::Constant(constant)
    }
}
