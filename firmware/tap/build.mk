TAP_CORES := $(wildcard tap/*.c)
TAP_BENCH := $(TAP_CORES) tap/tests/bench.c tap/tests/card_model.c
TAP_OBJECTS := $(patsubst %.c,$(BUILD)/arm/%.o,$(TAP_CORES) $(wildcard tap/stm32f4/*.c))
TAP_TESTS := $(patsubst tap/tests/%.c,$(BUILD)/%,$(wildcard tap/tests/test_*.c))

IMAGES += $(BUILD)/tap.elf $(BUILD)/tap.bin
HOST_TESTS += $(TAP_TESTS)
LIBRARIES += $(BUILD)/libtap.so

$(TAP_TESTS): $(BUILD)/%: tap/tests/%.c $(TAP_BENCH) $(HEADERS)
	@mkdir -p $(@D)
	$(CC) $(HOST_FLAGS) $(filter %.c,$^) -o $@

$(BUILD)/libtap.so: $(TAP_BENCH)

$(BUILD)/tap.elf: tap/stm32f4/image.ld $(TAP_OBJECTS)
	$(ARM_PREFIX)gcc $(ARM_FLAGS) -nostdlib -Wl,--gc-sections,--fatal-warnings -T $^ -lgcc -o $@

$(BUILD)/tap.bin: $(BUILD)/tap.elf
	$(ARM_PREFIX)objcopy -O binary $< $@
