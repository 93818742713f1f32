"""A million unknowns on two ranks."""

from scaling import measure

(count, time, memory, rows), (_, bare, _, _) = measure(193, ranks=2)
measured = f"{time / bare:.2f} units ({bare:.1f} s), {memory:.1f} GB"
measured += f", {rows / count:.0%} of the rows on a rank"
print(f"| {count:,.0f} unknowns on 2 ranks | {measured} | 1.5, 12 GB |")
