# The physical BD of github.com/elimbaum/backscatter-capstone, whose recordings hold one sideband at 15,151.5 samples a
# second. It has no frame, so each record holds the next bits:
#   ambc rx fsk_counter.cf32 --rate 15151.5 --protocol examples/fsk_counter.yml
version: 1
name: fsk-counter
carrier: sideband
keying: fsk
shift_hz: [-5200, 4800]
bit_rate: 1000
line_code: none
clock_ppm: 5000
