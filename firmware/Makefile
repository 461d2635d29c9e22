# Each folder's build.mk adds to the three lists below. docs/firmware.md describes the targets.

BUILD ?= build
ARM_PREFIX ?= arm-none-eabi-

WARNINGS := -std=c11 -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wundef -Wvla \
	-Wstrict-prototypes -Wmissing-prototypes -Werror
HOST_FLAGS := $(WARNINGS) -I. -g -O1 -fsanitize=address,undefined -fno-sanitize-recover=all
LIBRARY_FLAGS := $(WARNINGS) -I. -O2 -fPIC -shared
ARM_FLAGS := $(WARNINGS) -I. -g -Os -mcpu=cortex-m4 -mthumb -ffreestanding \
	-ffunction-sections -fdata-sections
HEADERS := $(shell find . -name '*.h')

IMAGES :=
HOST_TESTS :=
LIBRARIES :=

.PHONY: images test libraries clean
.DEFAULT_GOAL := images

include $(wildcard */build.mk)

images: $(IMAGES)
	$(ARM_PREFIX)size $(filter %.elf %.a,$^)

test: $(HOST_TESTS)
	@set -e; for test in $^; do echo $$test; $$test; done

libraries: $(LIBRARIES)

# A build.mk names the sources of each of these as its prerequisites.
$(BUILD)/test_%: $(HEADERS)
	@mkdir -p $(@D)
	$(CC) $(HOST_FLAGS) $(filter %.c,$^) -o $@

$(BUILD)/lib%.so: $(HEADERS)
	@mkdir -p $(@D)
	$(CC) $(LIBRARY_FLAGS) $(filter %.c,$^) -o $@

$(BUILD)/arm/%.o: %.c $(HEADERS)
	@mkdir -p $(@D)
	$(ARM_PREFIX)gcc $(ARM_FLAGS) -c $< -o $@

$(BUILD)/lib%.a:
	$(ARM_PREFIX)ar rcs $@ $^

clean:
	rm -rf $(BUILD)
