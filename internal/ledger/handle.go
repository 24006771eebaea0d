package ledger

// A Handle lets package store give a ledger to a public type without that type exporting a way in.
// The type embeds it under an unexported alias.
type Handle struct{ ledger *Ledger }

func (h *Handle) handle() *Handle { return h }

type holder interface{ handle() *Handle }

// Attach gives l to h, and returns h.
func Attach[H holder](h H, l *Ledger) H {
	h.handle().ledger = l
	return h
}

// Of returns the ledger that was attached to h.
func Of(h *Handle) *Ledger { return h.ledger }
