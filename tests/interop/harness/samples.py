"""Files of the shapes that partners send. All are made up, and the same on every run."""

import random

MIB = 1 << 20
PAYROLL_NAME = "EXLUMP.Y2008"


def payroll(employees: int = 2000) -> bytes:
    """105-byte EBCDIC records with no line ends. The packed and binary fields hold CR, LF, NL and NUL bytes."""
    records = (
        f"{number:09}{f'EMPLOYEE {number}':<40}20081231".encode("cp037")
        + bytes.fromhex(f"{number * 1537:011}{'d' if number % 7 == 0 else 'c'}")
        + number.to_bytes(4, "big")
        + "LUMP SUM".ljust(38).encode("cp037")
        for number in range(1, employees + 1)
    )
    content = b"".join(records)
    assert len(content) == 105 * employees
    return content


def x12(claims: int = 3000, line_end: str = "\n") -> bytes:
    """An 837 interchange, with `line_end` after each segment."""
    body = ["ST*837*0001*005010X222A1", "BHT*0019*00*244579*20081231*1023*CH"]
    for claim in range(1, claims + 1):
        body += [
            f"HL*{claim}**22*0",
            f"NM1*IL*1*PATIENT{claim}*PAT****MI*{claim:09}",
            f"CLM*{claim}*{claim % 900}.50***11:B:1*Y*A*Y*I",
        ]
    segments = [
        f"ISA*00*{'':10}*00*{'':10}*ZZ*{'ACME':15}*ZZ*{'PAYER':15}*081231*1023*^*00501*000000905*0*T*:",
        "GS*HC*ACME*PAYER*20081231*1023*1*X*005010X222A1",
        *body,
        f"SE*{len(body) + 1}*0001",
        "GE*1*1",
        "IEA*1*000000905",
    ]
    return "".join(f"{segment}~{line_end}" for segment in segments).encode()


def nacha(entries: int = 25, line_end: str = "\r\n") -> bytes:
    """An ACH file of one batch of credits: 94-character records, filled with nines to a block of ten."""
    bank, company = "12345678", "1234567890"
    totals = f"{int(bank) * entries % 10**10:010}{0:012}{sum(range(1, entries + 1)) * 100:012}"
    records = [
        f"101 {bank}0{company}0812311023A094101{'FIRST EXAMPLE BANK':23}{'ACME':23}",
        f"5220{'ACME':36}{company}PPD{'PAYROLL':16}090102   1{bank}0000001",
        *(
            f"622{bank}0{number:<17}{number * 100:010}{number:<15}{f'EMPLOYEE {number}':24}0{bank}{number:07}"
            for number in range(1, entries + 1)
        ),
        f"8220{entries:06}{totals}{company:35}{bank}0000001",
        f"9000001{(entries + 13) // 10:06}{entries:08}{totals}",
    ]
    records += ["9" * 94] * (-len(records) % 10)
    assert max(map(len, records)) == 94
    return "".join(f"{record:94}{line_end}" for record in records).encode()


def binary(size: int = 5 * MIB + 13, seed: int | str = 0) -> bytes:
    return random.Random(seed).randbytes(size)
