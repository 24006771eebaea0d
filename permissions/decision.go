package permissions

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/dsauth-go/dsauth/internal/typo"
)

// A decision is one check: its question, what the rules said, and how it ended.
type decision struct {
	policy   *policy
	action   *action
	resource Resource
	answers  []answer
	verdict
	failed bool
}

// An answer is one rule's opinion of the action asked about, or of one that it depends on.
type answer struct {
	rule   *namedRule
	action *action
	Opinion
}

type verdict struct {
	allowed bool
	step    Step

	// What the step rests on. Behind step 2 lies another step, about the required action.
	causeStep   Step
	causeAction *action
}

var decisions = sync.Pool{New: func() any { return new(decision) }}

func (p *policy) action(name string) (*action, error) {
	if a := p.actions[name]; a != nil {
		return a, nil
	}
	for _, a := range p.list {
		if name != "" && name == a.Abbr || typo.Suggest(name, []string{a.Name}) != "" {
			return nil, fmt.Errorf("unknown action %q; did you mean %q?", name, a.Name)
		}
	}
	return nil, fmt.Errorf("unknown action %q", name)
}

// begin checks the question and makes it d's, reusing d's memory.
func (d *decision) begin(p *policy, name string, resource []string) error {
	a, err := p.action(name)
	switch {
	case err != nil:
		return err
	case len(resource) > MaxDepth:
		return fmt.Errorf("a resource of %d segments is past the limit of %d", len(resource), MaxDepth)
	case a.Depth != AnyDepth && a.Depth != len(resource):
		return fmt.Errorf("%s takes a resource of depth %d, not %d", a.Name, a.Depth, len(resource))
	}
	d.policy, d.action = p, a
	d.resource, d.answers = append(d.resource[:0], resource...), d.answers[:0]
	return nil
}

func (d *decision) settle(ctx context.Context, actor Actor) (err error) {
	d.verdict, err = d.steps(ctx, actor, d.action)
	d.failed = err != nil
	return err
}

// steps is the six steps, for action a on its part of the resource.
func (d *decision) steps(ctx context.Context, actor Actor, a *action) (verdict, error) {
	if restrictions, ok := actor["_r"]; ok && !permits(restrictions, a, a.enclosing(d.resource)) {
		return settled(false, StepRestrictions, a), nil
	}

	if a.requires != nil {
		if v, err := d.steps(ctx, actor, a.requires); err != nil || !v.allowed {
			v.step = StepRequires
			return v, err
		}
	}

	if d.policy.settings.Resolution == Nested {
		for _, outer := range a.enclosers {
			if effect, err := d.ask(ctx, actor, outer); err != nil || effect == Denied {
				return settled(false, StepWithin, outer), err
			}
		}
	}

	if effect, err := d.ask(ctx, actor, a); err != nil || effect != "" {
		return settled(effect == Allowed, StepRules, a), err
	}

	if d.policy.root && actor.ID() == "root" {
		return settled(true, StepRoot, a), nil
	}

	return settled(a.DefaultAllow && !d.policy.settings.DefaultDeny, StepDefault, a), nil
}

func settled(allowed bool, step Step, a *action) verdict { return verdict{allowed, step, step, a} }

// ask puts a question to every rule, even after a veto or a failure, so that order cannot matter.
func (d *decision) ask(ctx context.Context, actor Actor, a *action) (Effect, error) {
	req := Request{actor, a.Name, a.enclosing(d.resource)}
	var effect Effect
	var failure error
	for i := range d.policy.rules {
		rule := &d.policy.rules[i]
		opinion, err := rule.Decide(ctx, req)
		switch {
		case err != nil:
			failure = joinFailure(failure, rule.name, err)
			continue
		case opinion.Effect == Denied, opinion.Effect == Allowed && effect == "":
			effect = opinion.Effect
		case opinion.Effect != Allowed && opinion.Effect != "":
			failure = joinFailure(failure, rule.name, fmt.Errorf("unknown effect %q", opinion.Effect))
		}
		d.answers = append(d.answers, answer{rule, a, opinion})
	}
	if failure != nil {
		return "", failure
	}
	return effect, nil
}

func joinFailure(earlier error, rule string, err error) error {
	if errors.Is(err, ErrNotAuthorized) || errors.Is(err, ErrInvalid) {
		err = errors.New(err.Error()) // a failure must never pass for a denial, or be shown to the caller
	}
	return errors.Join(earlier, fmt.Errorf("%s: %w", rule, err))
}
