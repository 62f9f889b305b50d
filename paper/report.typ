#import "numbers.typ": *

#let title = "[Re] Maximum entropy for dynamic processes on networks"
#set document(title: title, author: "The netcaliber developers", date: none)
#set page(paper: "a4", margin: (x: 19mm, y: 20mm), numbering: "1")
#set text(size: 10pt, lang: "en", region: "gb")
#set par(justify: true)
#set heading(numbering: "1")
#set math.equation(numbering: "(1)")
#set table(stroke: none, inset: (x: 4pt, y: 3.2pt))
#show heading: set text(size: 11.5pt)
#show heading: set block(above: 1.4em, below: 0.8em)
#show figure.caption: set text(size: 9pt)
#show figure.caption: set align(left)
#show figure.where(kind: table): set figure.caption(position: top)
#show table: set text(size: 9pt)
#show table: set par(justify: false)

#let plate(name, caption, width: 100%) = figure(
  image("/figures/" + name + ".pdf", width: width),
  caption: caption,
  placement: auto,
)
#let ruled(head, ..arguments) = table(
  ..arguments.named(),
  table.hline(),
  table.header(..head.map(strong)),
  table.hline(stroke: 0.4pt),
  ..arguments.pos(),
  table.hline(),
)
#let verdict(holds) = if holds [Confirmed] else [*Not confirmed*]
#let runs = identity("equation").len()
#let setting = [#whole(study.realisations) realisations of #study.steps steps]
#let visible(process) = span(values(approximation(process), "error_visible"))

#text(size: 17pt, weight: "bold", title)

The netcaliber developers

_An independent replication of N. Abadi and F. Ruzzenenti, “Maximum entropy for dynamic processes
on networks” @abadi. Its authors had no part in this report or its code, and have not
reviewed them._

#block(fill: luma(245), inset: 8pt, width: 100%)[
  *Summary.* The paper derives, from maximum caliber, an equation for processes in which each step
  draws a link and a table changes the states of its two ends. We rebuilt it from the text alone.
  The table does maximise the entropy of whole trajectories, under constraints that we make explicit:
  how often each interaction fires, and how often each column of the table is drawn. The
  equation passes in #passes("equation") of #runs simulations, under a test that rejects wrong
  equations. The reductions to logistic, Lotka–Volterra and SIR equations are algebraically right.
  We also reproduce the abrupt failure of the paper's approximation, but in our runs it is
  round-off: it moves with the precision of the arithmetic, and renormalising removes it. What
  remains is a gradual error, of up to #rounded(calc.max(..exact.worst_error.values().map(it => it.independent.max)))
  in a node's probability. We then integrate the master equation, which the paper leaves open, and
  measure moment closures against it, one of which survives extinction. We also condition whole
  trajectories on data, to fit single outbreaks, and run the paper's proposed extensions.
]

= The model

The paper carries its authors' work on changing networks @forerunner over to processes on a fixed one.
Each of $N$ nodes is in one of $S$ states. A step draws the link $i -> j$ with probability
$P(i, j)$, which in the paper is uniform. The two ends then go from the states $(s, r)$ to
$(s', r')$ with probability $B(s', r' | s, r)$. Transitions are grouped into interactions, such as
birth or predation, and a selector function $f_alpha$ is 1 on those of the interaction $alpha$.
The paper constrains the averages of the $f_alpha$, and finds for a trajectory's last step, given its past,

$ B(s', r' | s, r) = 1 / (Z_B (s, r)) exp(- sum_alpha lambda_alpha f_alpha (s, r, s', r')). $ <step>

So an interaction has the weight $v_alpha = e^(-lambda_alpha)$, no change weighs 1, and each column
of the table is divided by its sum $Z_B$. Using this table in every step gives a Markov chain. Summing its master equation over all nodes
but one gives the paper's central result, the
chance that node $k$ goes from $s$ to $s' != s$ in one step:

$ rho_k (s, s') = sum_(i, r, r') [P(k, i) B(s', r' | s, r) + P(i, k) B(r', s' | r, s)]
  rho_(k i) (s, r). $ <node>

It needs the pairs $rho_(k i)$, whose own equation needs triples, and so on. The paper cuts this
hierarchy with the _independent-node approximation_, $rho_(k i) (s, r) approx rho_k (s) rho_i (r)$,
which is known elsewhere as quenched mean-field theory.
It studies three processes (competition, predator–prey and an epidemic, with 2, 3 and 4 states) on
three networks of #method.networks.regular.nodes nodes (@networks).

= What we did, and what we found

The paper's code, networks, weights and initial states were not available to us, nor were its
plotted curves. We therefore replicate its claims and not its curves. We drew our own inputs once,
from a seed fixed before any result was seen, and ran #setting for each of the #runs combinations.
@claims lists the claims. Figures 1 to 7 carry the numbers that they have in the paper.

#figure(
  caption: [The paper's claims. The last column is the number of the notebook behind each.],
  placement: auto,
  ruled(
    ([Claim], [Verdict], [Evidence], [No.]),
    columns: (1.15fr, 0.72fr, 1.5fr, auto),
    align: left,
    [The table follows from maximum caliber.],
    [Confirmed, with the constraints completed],
    [It solves the problem for whole trajectories, given the mean firings of each interaction and the
      mean draws of each column. In general the firings alone do not suffice (@derivation).],
    [01, 19],

    [@node holds in simulations (figures 2, 4, 6).],
    verdict(passes("equation") == runs),
    [Standardised residuals have an r.m.s. of #span(values(identity("equation"), "rms")).],
    [03],

    [The approximation is accurate at first (figures 3, 5, 7).],
    [Confirmed],
    [Its error passes 0.05 at steps #visible("predator_prey") (predator–prey) and
      #visible("epidemic") (epidemic). For competition its worst is
      #rounded(exact.worst_error.competition.independent.max).],
    [04, 07],

    [It then departs abruptly.],
    [Reproduced, but as round-off],
    [At steps #span(roundoff.departure_float64, digits: 3) in double precision, and
      #span(roundoff.departure_float32) in single. Renormalising removes it.],
    [05],

    [It fails less abruptly for predator–prey, and earlier for the epidemic.],
    [In part],
    [Both have a gradual error that competition lacks, but with our weights it sets in at about the
      same step for the two. Round-off cannot explain a difference between processes.],
    [04, 05],

    [Complete mixing gives the logistic, Lotka–Volterra and SIR equations.],
    verdict(mixing.closed_forms_equal),
    [The closed forms equal the general equation symbolically.],
    [06],

    [The term dropped on the way is small for large $N$.],
    [Confirmed, with an exception],
    [Its effect falls as $N^(-a)$, with $a$ =
      #span(mixing.dropped_term_exponent.values().map(calc.abs), digits: 3). On a full network the
      SIR healing rate turns negative.],
    [06],

    [The exact dynamics could not be integrated.],
    [Done here],
    [#percent(exact.within_two_errors) of simulated probabilities lie within two standard errors of
      our solution.],
    [07],

    [Selector functions are combinations of moments (appendix A).],
    verdict(moments.selector_values_wrong == 0),
    [#moments.selector_values_wrong of #whole(moments.selector_values_checked) values differ in
      exact arithmetic.],
    [09],

    [A link choice that depends on the states gives a random walk (appendix B).],
    [Confirmed],
    [A ten-node cycle's mean cover time is #rounded(walks.classical.cycle.exact, digits: 4), against the
      classical #rounded(walks.classical.cycle.formula, digits: 4).],
    [10],

    [One- and three-node interactions fit the same scheme (appendix C).],
    [Confirmed, after a correction],
    [The printed $f_B$ is wrong in #triples.f_B_cases_wrong_as_printed of #triples.f_B_cases cases.],
    [11],
  ),
) <claims>

#plate("fig1_networks", width: 85%)[
  Our three networks: connected Watts–Strogatz graphs with rewiring 0, 0.5 and 1. Each has
  #method.networks.regular.links links, two for every edge.
] <networks>

= The table solves maximum caliber over whole trajectories <derivation>

Maximum caliber @jaynes @dixit chooses the distribution of trajectories $Gamma$ that has the greatest
entropy for given averages of some counts. Its logarithm is linear in those counts, and for counts of
transitions it is a Markov chain @ge. The paper derives @step for the last step and then uses it for
every step. It does not say which constraints on a whole trajectory give that chain, so we supply them.
Let $F_alpha$ count the firings of the interaction $alpha$, and $G_x$ the draws of a link whose ends are
in the states $x = (s, r)$. From a given start, with $L$ links and $T$ steps, the chain gives every
allowed trajectory the probability $p_B$, where

$ -ln p_B (Gamma) = T ln L + sum_alpha lambda_alpha F_alpha (Gamma) + sum_x G_x (Gamma) ln Z_B (x). $

Any other distribution with the same means of $F_alpha$ and $G_x$ has the same mean of $-ln p_B$, and so
less entropy, by Gibbs's inequality. The paper's $lambda_alpha$ are therefore multipliers of whole
trajectories, and $ln Z_B (x)$ is the multiplier of $G_x$. The draws can be left out if all columns have
the same sum. They are not free, since the weights fix their multipliers.

#let listed = paths.listed
#let firings = paths.competition.at("given firings")
We checked this on all #whole(listed.paths) trajectories of competition on three nodes over
#listed.steps steps. The table gives them an entropy of
#rounded(listed.at("the table").entropy, digits: 5). Given the firings and the draws, the greatest entropy
is #rounded(listed.at("given firings and draws").entropy, digits: 5), and the multipliers return the
five weights. Given the firings alone it is #rounded(listed.at("given firings").entropy, digits: 5), with
other weights. For our competition process on the rewired network, over #paths.steps steps, leaving out the
draws moves a node's probability by up to #rounded(firings.at("node probability")).

= The single-node equation holds

Both sides of @node can be measured in a simulation. Plotted against each other they fall on the
diagonal, as in the paper (upper rows of figures 2, 4 and 6). That is a weak test. If we replace
the measured pairs by those of independent nodes, $rho_k rho_i$, which is false, no point leaves the diagonal by more
than #rounded(calc.max(..values(identity("independent nodes"), "largest_gap")), digits: 1).

We therefore divide each difference by its binomial standard error, for the changes that are
expected at least ten times (lower rows). A right prediction gives residuals whose r.m.s. is 1 or a
little less, and we reject one that exceeds 1 by four standard errors of that r.m.s. The equation
gives #span(values(identity("equation"), "rms")), and passes in #passes("equation") of #runs runs.
Independent nodes give #span(values(identity("independent nodes"), "rms")), and pass in #passes("independent nodes"). A table
whose weights are a tenth too high gives #span(values(identity("wrong table"), "rms")), and passes in
#passes("wrong table").

#plate("fig2_competition_identity")[
  Competition. Above: the measured chance of two successive states against @node, for every node,
  step and pair of states. Below: standardised residuals of the changes, for the equation and for
  independent nodes in place of the measured pairs. #setting.
]
#plate("fig3_competition_approximation")[
  Competition: three nodes' probabilities (colours), by state (rows) and network (columns). Markers
  are the simulation, solid lines the independent-node approximation, and shading its error. Dotted
  lines are the same recursion with its round-off left to grow. Steps are on a square-root scale.
]
#plate("fig4_predator_prey_identity")[Predator–prey, laid out like figure 2.]
#plate("fig5_predator_prey_approximation")[Predator–prey, laid out like figure 3.]
#plate("fig6_epidemic_identity")[The epidemic, laid out like figure 2.]
#plate("fig7_epidemic_approximation")[The epidemic, laid out like figure 3.]

= The abrupt departure can be had from round-off

Iterated exactly as written, the approximation runs smoothly and then shoots away (dotted lines in
figures 3, 5 and 7), as the paper describes. The _departure_ is the first step at which some probability
differs by #roundoff.threshold from that of the solid lines. Its cause in our runs is simple. Let a node's
probabilities sum to $1 + epsilon_k$, and let $Q = P + P^top$. Summing the recursion over states
removes the table and leaves

$ epsilon'_k = epsilon_k + (1 + epsilon_k) sum_i Q_(k i) epsilon_i. $

In exact arithmetic $epsilon$ stays 0, but that fixed point is unstable. Each step multiplies a
small error by 1 plus the largest eigenvalue of $Q$, which is $1 + 2 \/ N$ on a regular network and
#span(roundoff.growth_factor, digits: 3) on ours. Round-off in double precision should then show at
steps #span(roundoff.departure_predicted, digits: 3), and it does at
#span(roundoff.departure_float64, digits: 3). Each further decimal digit delays it by
#rounded(roundoff.steps_per_digit.measured, digits: 3) steps, against
#rounded(roundoff.steps_per_digit.derived, digits: 3) derived, and the dependence on $N$ is as
derived too (@scaling). Dividing each node's probabilities by their sum changes nothing in exact
arithmetic, and removes the departure (solid lines): over 300 steps,
#roundoff.runs_that_agree_with_50_digits.renormalised of #runs such runs agree to $10^(-12)$ with the recursion as written in 50 digits.

This shows that round-off is _sufficient_ for an abrupt departure. We think it the likely cause of
the one in the paper, but without the authors' code we cannot prove that. It would be ruled out if
their code renormalises or writes a step as gains minus losses, which we find stable too, or if their
departure stays where it is in single precision. Nor can round-off explain why the paper's
approximation fails differently for each process, since the table does not enter the growth factor.

The approximation has a real error too, and that one is gradual. With our weights, and against the exact solution of the
next section its worst value is #span(exact.worst_error.competition.independent) for competition,
#span(exact.worst_error.predator_prey.independent) for predator–prey and
#span(exact.worst_error.epidemic.independent) for the epidemic.

#plate("roundoff_scaling")[
  The step at which the recursion as written departs, against the precision of its arithmetic and
  against the size of the network. Grey lines are derived, with nothing fitted.
] <scaling>

#place.flush()

= The master equation, and its moment closures

The largest case has $4^10$ configurations, about a million. Their distribution can be evolved
without the whole transition matrix, which is a sum of three Kronecker products of far smaller ones. That
is #rounded(speedup("exact, 300 steps")) times as fast as building and multiplying a sparse matrix, and
takes #rounded(machine.exact_megabytes) MB. A binomial test of every simulated count rejects this
solution in #exact.runs_rejected.exact of #runs runs. The same solver gives the long run: on the
#exact.long_run.network network the epidemic ends with everyone dead with probability
#rounded(exact.long_run.epidemic_fates.extinct), and otherwise fills the network, after which the
populations no longer change.

Against that reference we measure three closures, all derived from the table. The _pair_ closure
follows linked pairs, and takes two neighbours of a node as independent given that node. The
_maxent_ closure follows all pairs, and gives each triple the distribution of greatest entropy with
its three pairs @rogers. Neither sees that runs split into those that take hold and those that die
out. The _census_ closure does: it follows each linked pair jointly with the number of nodes in each
state, so that extinction is a value of that count and not a correlation to be approximated.

#figure(
  caption: [The worst error in any node's probability over #exact.steps steps, against the exact
    solution. Each range is over the three networks.],
  ruled(
    ([Process], [Independent nodes], [Pair], [Maxent], [Census], [Simulation]),
    columns: 6,
    align: left,
    ..for (key, name) in (
      competition: [Competition],
      predator_prey: [Predator–prey],
      epidemic: [Epidemic],
    ) {
      let errors = exact.worst_error.at(key)
      (name, ..("independent", "pair", "maxent", "census", "simulation").map(it => span(errors.at(it))))
    },
  ),
) <errors>

Over the #runs runs (@errors, @growth), the census closure lowers the paper's error by a median factor
of #rounded(exact.gain.census.median), and at worst by #rounded(exact.gain.census.min, digits: 3). Maxent gains a
median of #rounded(exact.gain.maxent.median). The pair closure gains
#rounded(exact.gain.pair.median), and at worst #rounded(exact.gain.pair.min), which is a loss. Those
runs share only three sets of weights, so we made #validity.trials.by_process further draws on smaller
networks (@draws). Without an absorbing state, maxent is the best closure in
#percent(validity.not_absorbing.maxent.share_best) of them. With one, its worst error is
#rounded(validity.absorbing.maxent.largest), against #rounded(validity.absorbing.census.largest) for
the census. The census closure is poor where an outbreak creeps along a ring, and a Monte Carlo
simulation of the same accuracy is usually quicker. Our advice is to solve exactly where that fits in
memory, otherwise to simulate, and to use a closure where an answer must be free of noise.

#plate("exact_errors")[
  The largest error in any node's probability at each step, against the exact solution. “Mixed”
  gives all nodes one distribution. The simulation has #whole(exact.realisations) realisations.
] <growth>

#plate("validity_draws")[
  The worst error of each approximation, for #validity.draws random draws of weights, network and
  initial state in each column.
] <draws>

= Complete mixing, the appendices and continuous time

The paper's three textbook equations follow from its general population equation, provided that
their letters are read as entries of the table and not as weights. They describe large networks.
In our examples, which start from exact populations, their worst error in a share of the nodes is
#span(mixing.total_error.values().map(it => it.at("10"))) at $N = 10$, and
#span(mixing.total_error.values().map(it => it.at("320")), digits: 1) at $N = 320$. Most of that comes from
taking nodes as independent, and less from the term that the derivation drops.

The appendices sketch extensions, which we ran both exactly and by simulation. A random walker
from node 0 covers the three networks in #span(walks.cover_time.values().map(it => it.exact)) steps on average.
Letting a prey flee to an empty neighbour is a three-node rule. On the regular network, with spontaneous
births off, a weight of 100 for it raises the chance that any prey lasts
#triples.steps steps from #rounded(triples.prey_survival_by_weight_of_fleeing.at("0").exact, digits: 3) to
#rounded(triples.prey_survival_by_weight_of_fleeing.at("100").exact, digits: 3). The same tables
serve in continuous time. For SIR among the Florentine families, from the Medici, with the infection rate
#florence.infection and the recovery rate 1, the mean outbreak reaches
#rounded(florence.mean_size.simulation, digits: 3) families, where the census closure gives
#rounded(florence.mean_size.census, digits: 3), maxent
#rounded(florence.mean_size.maxent, digits: 3), the pair closure
#rounded(florence.mean_size.pair, digits: 3) and independent nodes
#rounded(florence.mean_size.independent, digits: 3).

= Inference

Maximum caliber starts from observed averages, yet the paper only runs it forwards. Given a log of
changes, the multipliers at which each interaction's expected count equals its observed count are
also those of greatest likelihood. We recover the weights of all three processes from logs that
name neither the link nor the interaction. Over #inference.coverage.data_sets synthetic data sets
for each, the 95% intervals contain the truth in
#span(("competition", "predator_prey", "epidemic").map(it => 100 * inference.coverage.at(it).all), digits: 3)%
of cases.

From population curves alone, an approximation's error becomes a bias. With two weights free and noise-free predator–prey
data, the worst estimate is off by #rounded(inference.worst_bias_percent.predator_prey.independent)% through
independent nodes, and by #rounded(inference.worst_bias_percent.predator_prey.maxent)% through maxent.
But on an SIS epidemic that often dies out, maxent is off by
#rounded(inference.worst_bias_percent.sis.maxent)%, and the census closure by
#rounded(inference.worst_bias_percent.sis.census)%.

Real data are a few tests and noisy counts of one outbreak. Conditioning on them is maximum caliber
over whole trajectories, with the model as the prior. We solve it by a forward and a backward pass
through the master equation, or by a particle filter, and fit by maximising the probability of the
reports, the _evidence_. On #observed.coverage.data_sets synthetic single outbreaks among six people, with the
recovery rate free and the master equation, that fit's 95% intervals cover the truth in #percent(observed.coverage.fit_observations.recovery) of
cases, and those of least squares on the mean curve in #percent(observed.coverage.fit_curves.recovery).

#let (plain, shaped) = (observed.school.exponential, observed.school.shaped)
For the influenza outbreak in a boarding school in 1978 (British Medical Journal 1978, 1:587, as
read off its graph for the R package outbreaks), stochastic SIR with Poisson counts gives
$beta$ = #rounded(plain.beta_estimate, digits: 3) ± #rounded(plain.beta_error) and
$gamma$ = #rounded(plain.gamma_estimate, digits: 3) ± #rounded(plain.gamma_error) a day. SIR declines too slowly at the end. A gamma
infectious period of shape #observed.school.shape raises the log evidence by
#rounded(observed.school.gain) ± #rounded(observed.school.gain_error, digits: 1), and lowers $R_0$ from
#rounded(plain.r0) to #rounded(shaped.r0) (@school).

#plate("observations_school")[
  The boarding-school outbreak, and stochastic SIR fitted by a particle filter, with an exponential
  (left) and a gamma (right) infectious period. The band of the model's outbreaks leaves out those
  that die out early, having reached at most a tenth of the boys.
] <school>

= Extensions

*Unlike nodes and links* (notebook 18). The paper sets aside tables that differ by place. They need only a local
multiplier. In its competition process on the regular network, let death weigh ten times as much on
one node. At step 300 that node's probability of being occupied is lower by
#rounded(-town.harmful.at("node 0")), and the mean population by
#rounded(-town.harmful.at("all nodes")) individuals. The same mechanism gives layers and interventions. In an
invented town of #town.people people, closing the school for four weeks from day #town.day prevents
#whole(town.prevented.close) of #whole(town.mean_cases.nothing) cases on average, and a vaccination
campaign from that day prevents #whole(town.prevented.vaccinate).

#let avoiding = adaptive.thresholds_by_avoidance.at("10")
#let infected(key) = adaptive.paper_epidemic_at_the_last_step.at(key).at("mean infected")
*Adaptive networks* (notebook 21). A rule may rewire, cut or restore its link. Three rules give SIS with avoidance,
and we find the jump and hysteresis of Gross et al. @gross (@hysteresis). With rewiring ten times as fast as
recovery, whose rate is 1, an epidemic starts at an infection rate of #rounded(avoiding.at("starts: simulation")), and
lasts down to #rounded(avoiding.at("lasts: simulation")), in a sweep with steps of
#rounded(avoiding.at("step in p"), digits: 1). The pair equations give
#rounded(avoiding.at("starts: equations")) and #rounded(avoiding.at("lasts: equations")). We also
reproduce the splitting of the network in the evolving voter model @durrett. In the paper's own
epidemic, on the regular network, avoidance does little: rewiring whenever a susceptible meets an
infected and is spared takes the mean number of infected at step 300 from
#rounded(infected("avoidance in 0%"), digits: 3) to #rounded(infected("avoidance in 100%"), digits: 3).

#plate("adaptive_hysteresis")[
  SIS with avoidance on #whole(adaptive.people) nodes of mean degree #adaptive.degree, for three rates
  of rewiring $w$: the simulation beside its pair equations.
] <hysteresis>

*Several individuals on a node* (notebook 22). A patch of capacity $K$ is $K$ places, and $K = 1$ is the paper's
model. As $K$ grows, the predator–prey process closes in on an equation for densities on the network.
Over the larger capacities that we ran, the error of the mean falls roughly as $K^(-#rounded(-patches.exponent.at("error of the mean"), digits: 1))$, where we
expect $K^(-1)$ in the limit, and the noise as $K^(-#rounded(-patches.exponent.noise, digits: 1))$. Extinction
fades slowly: with spontaneous births off and $K = 128$, the predators are gone by the time
$tau = #patches.horizon$ in
#percent(patches.by_capacity.at("128").at("predator extinct")) of the runs. A unit of $tau$ draws each link $1 \/ K$ times.

#let divided = opinions.still_divided
*Opinions* (notebook 23). The paper opens with polarisation, for which a node may need to count its neighbours. If all
nodes move at once, constraining how their next opinions agree with their neighbours' present ones gives
the kinetic Ising model: a table with a column for each count. With rates, and from the two factions of
Zachary's karate club, a noiseless majority rule leaves
#percent(divided.majority.at("from the factions")) of #whole(opinions.realisations) runs divided at the time 300, and
the voter model #percent(divided.voter.at("from the factions")). On a square lattice of side #opinions.side, at the inverse
temperature 0.5, the simulated magnetisation is #rounded(opinions.onsager.simulated, digits: 3) ±
#rounded(opinions.onsager.error, digits: 1), against Onsager's #rounded(opinions.onsager.Onsager, digits: 3).

*The long run* (notebook 24). The master equation's matrix gives the endemic state and its lifetime. For SIS on
Krackhardt's kite of #lasting.nodes nodes, with the infection rate #lasting.infection and the recovery rate 1, the mean time
to extinction from a case on node 0 is #rounded(lasting.lifetime.exact, digits: 3), and a simulation gives
#rounded(lasting.lifetime.simulated, digits: 3) ± #rounded(lasting.lifetime.error, digits: 1). The dominant
eigenvectors of the same matrix, tilted by a multiplier, solve maximum caliber for a stationary process
@dixit. The middle of a long constrained trajectory tends to that solution, and the maximal-entropy random
walk is a case of it.

#place.flush()

= Errata, and our choices

+ In the single-node equation, the factor $1 - sum_i P_G (i, k) + P_G (k, i)$ lacks brackets. The sum
  covers both terms, as the text after it says.
+ In the definition of $Delta X_sigma$ and the line after it, $rho_i (sigma, s)$ should be $rho_i (s, sigma)$,
  since the later state comes second. The result is right.
+ Row 10 of table IV lacks its first cell. Moved one place to the right, it makes the table
  mirror-symmetric, as the paper says that it is.
+ The text gives the epidemic spontaneous births, and calls $s$ a move of the infected. The table has
  no such births, and its $s$ swaps a susceptible with a recovered. We follow the table.
+ The text and caption of figure 5 disagree about rows and columns. We follow the captions.
+ In the SIR equations the healing rate $h (1 - N' \/ (N - 1))$ is negative when all nodes are
  occupied, where it should be 0. The dropped term accounts for the difference.
+ In appendix C, $f_B$ should be 1 when exactly two of three nodes are distinct. As printed it is
  $-1$ for $i = j = k$, and misses both $i != j = k$ and $i = k != j$. We use
  $delta_(i j) + delta_(j k) + delta_(i k) - 3 delta_(i j) delta_(j k)$.
+ In appendix A, constraining one delta fixes one combination of moments, and not each of them.

Where the paper is silent, we drew weights uniformly between 0 and 1 and initial states uniformly,
used connected Watts–Strogatz graphs, and plotted the first three nodes. For three-node rules, the second link
is drawn among those that leave the first one's target.

= Limits

Our inputs are not the authors', so a difference in a curve is no evidence against theirs. The size
of every approximation's error depends strongly on the weights, and our trials cover small networks
without hubs. The exact solution grows as $S^N$, and stops at a few tens of nodes even with two
states. The errors of a fit to curves assume that the chosen method is right. The speed and memory
quoted are from one machine, with #machine.threads threads.

Every result in this report is read from a file that a notebook writes. `make paper` runs the
notebooks and typesets it again, and `make benchmark` renews the timings.

#set text(size: 9pt)
#bibliography("sources.bib", title: "References")

We read the paper itself in full, Jaynes's article in part, and the others in abstract.
