# `fuzz_<target>` needs clang. `fuzz_smoke` gives every target seeded noise, with any compiler.
FUZZ_CC ?= clang
FUZZED := $(wildcard tap/*.c io_module/*.c gas_sensor/*.c fuzz/target_*.c) \
	tap/tests/bench.c tap/tests/card_model.c

$(BUILD)/fuzz_smoke: fuzz/smoke.c $(FUZZED) $(HEADERS)
	@mkdir -p $(@D)
	$(CC) $(HOST_FLAGS) -O0 -g0 $(filter %.c,$^) -o $@

$(BUILD)/fuzz_%: fuzz/libfuzzer.c $(FUZZED) $(HEADERS)
	@mkdir -p $(@D)
	$(FUZZ_CC) $(HOST_FLAGS) -fsanitize=fuzzer -DTARGET=fuzz_$* $(filter %.c,$^) -o $@
