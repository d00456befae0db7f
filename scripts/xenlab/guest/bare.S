// The least program that idles or, with HOG, uses all the CPU it is given. With KERNEL it is a
// whole Xen PV guest, which starts at once.

#ifdef KERNEL
.macro xen_note type, value:vararg
	.balign 4
	.long 4, 2f - 1f, \type
	.asciz "Xen"
1:	\value
2:	.balign 4
.endm
	.section .note.Xen, "a", @note
	xen_note 1, .quad _start	// entry
	xen_note 3, .quad 0		// virtual base
	xen_note 4, .quad 0		// physical offset
	xen_note 5, .asciz "xen-3.0"	// interface
	xen_note 8, .asciz "generic"	// loader
#endif

	.text
	.globl _start
_start:
#ifdef HOG
	// The emulated clock counts instructions, and QEMU translates a no-op into nothing.
	mov $50, %ecx
1:	.fill 500, 1, 0x90
	dec %ecx
	jnz 1b
	// QEMU runs its CPUs in turn. This ends the turn, every 50 microseconds.
	pause
#else
	// sched_op(SCHEDOP_poll) on no ports and with no time limit.
	mov $29, %eax
	mov $3, %edi
	lea no_ports(%rip), %rsi
	syscall
#endif
	jmp _start

	.data
no_ports:
	.fill 24
