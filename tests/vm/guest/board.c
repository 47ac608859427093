// SPDX-License-Identifier: GPL-2.0 OR MIT
/* A Raspberry Pi's header for the guest's kernel, with the default wiring behind it.
 *
 * Writing 4 to 8 to the parameter `taps` swaps the thesis's tool for the quiet array.
 *
 * The GPIO chip and the SPI controller are real drivers, so the kernel's own gpiolib, spidev and
 * permissions stand between them and the product. The converters are crude: fixed signals, white
 * noise and a sinc-cubed filter.
 */
#include <linux/delay.h>
#include <linux/gpio/driver.h>
#include <linux/hrtimer.h>
#include <linux/irq.h>
#include <linux/miscdevice.h>
#include <linux/mm.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/random.h>
#include <linux/sched/task_stack.h>
#include <linux/spi/spi.h>
#include <linux/uaccess.h>

MODULE_LICENSE("Dual MIT/GPL");

enum { POSITIVE = 17, NEGATIVE = 27, BETWEEN = 12, TO_SURFACE = 13, FIRST_DRDY = 23, PINS = 28 };
enum { UPPER, LOWER, POTENTIAL, FIRST_INNER, CONVERTERS = 8, SYNC = 18 };
enum { COMMUNICATIONS, MODE, FILTER_HIGH, FILTER_LOW, DATA = 5, FSYNC = 1, MID_SCALE = 1 << 23 };
enum { GPFSEL = 0, GPSET = 7, GPCLR = 10, GPLEV = 13, REGISTERS = 64 };
#define GATES (BIT(POSITIVE) | BIT(NEGATIVE))
#define RELAYS (BIT(BETWEEN) | BIT(TO_SURFACE))
#define PULLED_UP GENMASK(8, 0)
#define STEPS 8 /* more changes than any three words see */

/* In nanovolts. Each segment carries one leak less than the one above it. */
enum { BETWEEN_NV = 109500, TOP_SEGMENT_NV = 54850, LEAK_NV = 200, POTENTIAL_NV = 20000000 };
enum { TRIM_STEP_NV = 4700 };
static const int select_pins[CONVERTERS] = {-1, 5, 6, 2, 3, 4, 16, 1};

static int taps = 3; /* there are as many converters */
module_param(taps, int, 0644);
static int model = 4;
module_param(model, int, 0444);
static ulong levels = PULLED_UP | GENMASK(FIRST_DRDY + 2, FIRST_DRDY);
module_param(levels, ulong, 0444);
static int abuses; /* both diagonals on at once, or a relay moved under current */
module_param(abuses, int, 0444);

static struct converter {
	struct hrtimer timer;
	u32 registers[8];
	bool ready;
	s64 input;
	struct { ktime_t at; s64 size; } steps[STEPS];
	unsigned int step_count;
} converters[CONVERTERS];
static int wipers[2];
static ulong outputs, latches, interrupts;
static u32 registers[REGISTERS];
static struct platform_device *parent;
static struct gpio_chip chip;
static struct hrtimer pace;

/* The guest has one processor, so masking interrupts is all the locking that is needed. */
#define ATOMICALLY(statement) \
	do { ulong flags; local_irq_save(flags); statement; local_irq_restore(flags); } while (0)

static s64 codes(int n, s64 nanovolts)
{
	s64 gain = n == POTENTIAL ? 1 : taps == 3 ? 10000 : 2000;

	return nanovolts * gain / 100 * MID_SCALE / 25000000;
}

static s64 signal_nv(int n)
{
	int segment = n == UPPER ? 0 : n == LOWER ? taps - 2 : n - POTENTIAL;

	if (n == POTENTIAL)
		return test_bit(TO_SURFACE, &levels) * POTENTIAL_NV;
	if (!test_bit(TO_SURFACE, &levels))
		return test_bit(BETWEEN, &levels) * BETWEEN_NV;
	/* With both relays, half of the current goes in at the lower electrode. */
	return TOP_SEGMENT_NV - segment * LEAK_NV - test_bit(BETWEEN, &levels) * BETWEEN_NV / 2;
}

static void update_inputs(void)
{
	int polarity = test_bit(POSITIVE, &levels) - test_bit(NEGATIVE, &levels), n;

	for (n = 0; n < taps; n++) {
		struct converter *c = &converters[n];
		s64 trim_nv = taps == 3 && n < POTENTIAL ? (wipers[n] - 120) * TRIM_STEP_NV : 0;
		s64 input = codes(n, trim_nv + 1000 + polarity * signal_nv(n));

		if (input != c->input) {
			c->steps[c->step_count % STEPS].at = ktime_get();
			c->steps[c->step_count++ % STEPS].size = input - c->input;
			c->input = input;
		}
	}
}

static void set_mode(struct converter *c);

/* An output keeps its level when its owner goes, as on a stock Raspberry Pi kernel. */
static void drive(ulong mask, ulong high, bool output)
{
	ulong before = levels, inputs = GENMASK(FIRST_DRDY + 2, FIRST_DRDY);
	int n;

	latches = (latches & ~mask) | (high & mask);
	outputs |= output ? mask : 0;
	levels = (levels & inputs) | (((latches & outputs) | (PULLED_UP & ~outputs)) & ~inputs);
	abuses += (levels & GATES) == GATES || ((levels ^ before) & RELAYS && before & GATES);
	for (n = 0; taps > 3 && (levels ^ before) & BIT(SYNC) && n < taps; n++)
		set_mode(&converters[n]);
	update_inputs();
}

static void set_drdy(struct converter *c, bool high)
{
	int pin = FIRST_DRDY + (c - converters);
	bool was_high = !c->ready;

	c->ready = !high;
	if (c - converters >= FIRST_INNER) /* these have no line */
		return;
	__assign_bit(pin, &levels, high);
	if (test_bit(pin, &interrupts) && !(was_high && high)) /* an unread word's DRDY pulses */
		generic_handle_irq_safe(irq_find_mapping(chip.irq.domain, pin));
}

static s64 period_ns(struct converter *c)
{
	s64 code = (c->registers[FILTER_HIGH] & 0xF) << 8 | c->registers[FILTER_LOW];

	return max(code, 19LL) * 128 * NSEC_PER_SEC / 2457600;
}

/* How much of a step the filter has yet to pass, out of 2^24, after so many 65536ths of a word. */
static s64 unsettled(s64 age)
{
	static const int weights[] = {1, -3, 3};
	s64 passed = 0, k;

	for (k = 0; k < 3 && age > 0; k++, age -= 65536)
		passed += weights[k] * age * age * age;
	return (1 << 24) - (passed / 6 >> 24);
}

static enum hrtimer_restart convert(struct hrtimer *timer)
{
	struct converter *c = container_of(timer, struct converter, timer);
	s64 period = period_ns(c), word = MID_SCALE + c->input, spread, k;

	for (k = 0; k < STEPS; k++) {
		s64 age = hrtimer_get_expires(timer) - c->steps[k].at;

		if (age < 3 * period)
			word -= c->steps[k].size * unsettled(age * 65536 / period) >> 24;
	}
	spread = codes(c - converters, c - converters == POTENTIAL ? 8000 : taps == 3 ? 60 : 12);
	for (k = 0; k < 6; k++)
		word += (s64)(get_random_u32() % (spread + 1)) - spread / 2;
	c->registers[DATA] = clamp(word, 0LL, 2LL * MID_SCALE - 1);
	c->registers[MODE] &= 0x1F; /* any calibration is over */
	set_drdy(c, false);
	hrtimer_forward_now(timer, period);
	return HRTIMER_RESTART;
}

static void set_mode(struct converter *c)
{
	bool calibrating = c->registers[MODE] >> 5;

	hrtimer_cancel(&c->timer);
	if (calibrating)
		set_drdy(c, true);
	if (!(c->registers[MODE] & FSYNC) && (taps == 3 || test_bit(SYNC, &levels)))
		hrtimer_start(&c->timer, (calibrating ? 9 : 3) * period_ns(c), HRTIMER_MODE_REL);
}

static void talk_to_converter(struct converter *c, const u8 *in, u8 *out, int length)
{
	int at = 0;

	while (at < length) {
		int command = in[at++], number = command >> 4 & 7, size = number >= DATA ? 3 : 1, k;
		u32 written = 0;

		if (command & 0x80 || at + size > length)
			continue;
		c->registers[COMMUNICATIONS] = c->ready ? 0 : 0x80;
		for (k = size - 1; k >= 0; k--, at++) {
			written |= in[at] << 8 * k;
			out[at] &= c->registers[number] >> 8 * k; /* two talkers would clash */
		}
		if (command & 8) {
			if (number == DATA)
				set_drdy(c, true);
			continue;
		}
		c->registers[number] = written;
		if (number == MODE)
			set_mode(c);
	}
}

static void exchange(struct spi_device *node, const u8 *in, u8 *out, int length)
{
	int n;

	memset(out, 0xFF, length);
	if (node->chip_select == 0 && !(node->mode & SPI_NO_CS))
		talk_to_converter(&converters[0], in, out, length);
	for (n = LOWER; n < taps; n++)
		if (!test_bit(select_pins[n], &levels))
			talk_to_converter(&converters[n], in, out, length);
	for (n = 0; n < 2; n++)
		if (!test_bit(3 + n, &levels) && length == 2)
			wipers[n] = in[1];
	update_inputs();
}

static int transfer(struct spi_controller *bus, struct spi_device *node, struct spi_transfer *t)
{
	ATOMICALLY(exchange(node, t->tx_buf, t->rx_buf, t->len));
	udelay(t->len * 8 * USEC_PER_SEC / t->speed_hz); /* a Pi polls through so short a transfer */
	return 0;
}

/* Writing to the parameter `spi` is this board's `dtparam=spi=on`. */
static int switch_spi_on(const char *text, const struct kernel_param *parameter)
{
	struct spi_controller *bus = spi_alloc_master(&parent->dev, 0);
	struct spi_board_info node = {.modalias = "dh2228fv", .max_speed_hz = 125000000};
	int error;

	bus->bus_num = 0;
	bus->num_chipselect = 2;
	bus->mode_bits = SPI_CPOL | SPI_CPHA | (model < 5 ? SPI_NO_CS : 0);
	bus->transfer_one = transfer;
	error = spi_register_controller(bus);
	for (; !error && node.chip_select < 2; node.chip_select++)
		spi_new_device(bus, &node);
	return error;
}
module_param_call(spi, switch_spi_on, NULL, NULL, 0200);

static u32 access_register(unsigned int number, bool write, u32 value)
{
	int k;

	if (!write)
		return number == GPLEV ? levels : registers[number];
	registers[number] = value;
	if (number == GPSET || number == GPCLR)
		drive(value, number == GPSET ? value : 0, false);
	for (k = 0; number < GPFSEL + 3 && k < 10; k++)
		__assign_bit(10 * number + k, &outputs, (value >> 3 * k & 7) == 1);
	drive(0, 0, false);
	return value;
}

/* /dev/gpiomem is never really mapped: each load or store faults, and is carried out here. */
static vm_fault_t emulate_access(struct vm_fault *fault)
{
	struct pt_regs *cpu = task_pt_regs(current);
	unsigned int number = offset_in_page(fault->real_address) / 4;
	bool write = fault->flags & FAULT_FLAG_WRITE;
	u32 instruction, value;

	if (number >= REGISTERS || get_user(instruction, (u32 __user *)cpu->pc))
		return VM_FAULT_SIGBUS;
	ATOMICALLY(value = access_register(number, write, pt_regs_read_reg(cpu, instruction & 31)));
	if (!write)
		pt_regs_write_reg(cpu, instruction & 31, value);
	cpu->pc += 4;
	return VM_FAULT_NOPAGE;
}

static int map_registers(struct file *file, struct vm_area_struct *area)
{
	static const struct vm_operations_struct operations = {.fault = emulate_access};

	area->vm_flags |= VM_IO | VM_PFNMAP;
	area->vm_ops = &operations;
	return 0;
}

static const struct file_operations gpiomem_operations = {.mmap = map_registers};
static struct miscdevice gpiomem = {MISC_DYNAMIC_MINOR, "gpiomem", &gpiomem_operations};

static int get(struct gpio_chip *gc, unsigned int pin) { return test_bit(pin, &levels); }

static void set(struct gpio_chip *gc, unsigned int pin, int high)
{
	ATOMICALLY(drive(BIT(pin), high ? ~0UL : 0, true));
}

static int make_output(struct gpio_chip *gc, unsigned int pin, int high)
{
	set(gc, pin, high);
	return 0;
}

static int make_input(struct gpio_chip *gc, unsigned int pin)
{
	ATOMICALLY(__clear_bit(pin, &outputs); drive(0, 0, false));
	return 0;
}

static void mask(struct irq_data *line) { clear_bit(line->hwirq, &interrupts); }
static void unmask(struct irq_data *line) { set_bit(line->hwirq, &interrupts); }
static int set_edges(struct irq_data *line, unsigned int edges) { return 0; }

static const struct irq_chip edges = {
	.name = "header", .irq_mask = mask, .irq_unmask = unmask, .irq_set_type = set_edges,
	.flags = IRQCHIP_IMMUTABLE,
};

/* The emulator skips idle time up to the next timer. Without a frequent one, minutes could pass
 * while the host serves one read of the disk.
 */
static enum hrtimer_restart keep_pace(struct hrtimer *timer)
{
	hrtimer_forward_now(timer, 2 * NSEC_PER_MSEC);
	return HRTIMER_RESTART;
}

static int __init start(void)
{
	int n;

	for (n = 0; n < CONVERTERS; n++) {
		hrtimer_init(&converters[n].timer, CLOCK_MONOTONIC, HRTIMER_MODE_REL);
		converters[n].timer.function = convert;
	}
	hrtimer_init(&pace, CLOCK_MONOTONIC, HRTIMER_MODE_REL);
	pace.function = keep_pace;
	hrtimer_start(&pace, 0, HRTIMER_MODE_REL);

	parent = platform_device_register_simple("header", -1, NULL, 0);
	chip = (struct gpio_chip){
		.label = model < 5 ? "pinctrl-bcm2711" : "pinctrl-rp1", .parent = &parent->dev,
		.base = -1, .ngpio = PINS, .get = get, .set = set,
		.direction_output = make_output, .direction_input = make_input,
		.irq.handler = handle_simple_irq,
	};
	gpio_irq_chip_set_chip(&chip.irq, &edges);
	return gpiochip_add_data(&chip, NULL) ?: model < 5 ? misc_register(&gpiomem) : 0;
}
module_init(start);
