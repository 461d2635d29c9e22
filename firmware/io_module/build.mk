IO_MODULE := io_module/frames.c io_module/module.c

IMAGES += $(BUILD)/libio_module.a
HOST_TESTS += $(BUILD)/test_io_module
LIBRARIES += $(BUILD)/libio_module.so

$(BUILD)/libio_module.a: $(IO_MODULE:%.c=$(BUILD)/arm/%.o)
$(BUILD)/test_io_module: $(IO_MODULE) io_module/tests/test_io_module.c
$(BUILD)/libio_module.so: $(IO_MODULE) io_module/tests/for_python.c
