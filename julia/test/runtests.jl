using Test

import CSDP
import JSON
import ReachAvoid
using DynamicPolynomials: @polyvar, monomials
using SumOfSquares

const EXAMPLE = joinpath(@__DIR__, "..", "examples", "linear-stable.json")

function interval(low, high; constraints = [])
    centre, radius = (low + high) / 2, (high - low) / 2
    return Dict("centre" => [centre], "radius" => [radius], "constraints" => constraints)
end

"""
One step of x' = w, with w = -1, 0 or 1 with probabilities 0.2, 0.5 and 0.3. Point sets at these
values let a quadratic be the true value function, so the optima are known exactly.
"""
function three_points(; changes...)
    stage = Dict(
        "envelope" => interval(-1, 1),
        "target" => [interval(1, 1)],
        "failure" => [interval(-1, -1)],
        "running" => [interval(0, 0)],
    )
    request = Dict{String,Any}(
        "format" => "reachavoid-julia-request",
        "version" => 1,
        "method" => "sound",
        "settings" => Dict("floor" => 100, "drift" => 1e-5, "drift_reward" => 1e4),
        "form" => "time-varying",
        "spec" => "reach-avoid",
        "steps" => 1,
        "degree" => 2,
        "states" => ["x"],
        "closed_loops" => [[[[[0, 1], 1.0]]]],
        "noise" => Dict("centre" => [0.0], "radius" => [1.0], "moments" => [[1.0, 0.1, 0.5]]),
        "stages" => [stage],
        "start" => [interval(0, 0)],
        "start_failure" => [],
    )
    for (key, value) in changes
        request[String(key)] = value
    end
    if request["form"] == "time-varying"
        request["stages"] = fill(stage, request["steps"])
    end
    return request
end

gamma(request, solver) = ReachAvoid.solve(request; solver = solver)["gamma"]

@testset "ReachAvoid" begin
    @testset "Chebyshev products are cosines of multiple angles" begin
        exponents = ReachAvoid.exponents_up_to(2, 5)
        @test length(unique(exponents)) == binomial(7, 2)
        values = ReachAvoid.chebyshev_basis(cos.([0.3, 1.1]), exponents, 1.0)
        @test values ≈ [cos(0.3 * a) * cos(1.1 * b) for (a, b) in exponents]
    end

    @testset "changing to Chebyshev coefficients, and multiplying them" begin
        # 4 t^3 = T_3 + 3 T_1, and 2 T_3 T_1 = T_4 + T_2.
        cube = ReachAvoid.to_chebyshev(Dict([3] => 4.0))
        @test cube == Dict([3] => 1.0, [1] => 3.0)
        @test ReachAvoid.chebyshev_product(cube, [1]) == Dict([4] => 0.5, [2] => 2.0, [0] => 1.5)
    end

    @testset "an expectation replaces powers of the noise by moments" begin
        x, w = ReachAvoid.new_variables(2)
        terms = ReachAvoid.expectation((1.0 * x + w)^2, [x], [w], [[1.0, 0.5, 3.0]])
        @test terms == Dict([2] => 1.0, [1] => 1.0, [0] => 3.0)
    end

    @testset "closed forms with $solver" for solver in ReachAvoid.SOLVERS
        atol = solver == "csdp" ? 1e-5 : 5e-4
        @test gamma(three_points(), solver) ≈ 0.3 atol = atol
        @test gamma(three_points(steps = 3), solver) ≈ 0.3 * (1 + 0.5 + 0.25) atol = atol
        for form in ("time-invariant", "supermartingale")
            request = three_points(form = form, steps = nothing)
            @test gamma(request, solver) ≈ 0.3 / (0.3 + 0.2) atol = 1e-3
        end
        # R(0) = r needs r + delta <= 0.3 + 0.5 r and r <= delta, so r = 0.2.
        @test gamma(three_points(form = "time-invariant", steps = 2), solver) ≈ 0.4 atol = atol
        safety = three_points(spec = "safety", steps = 2)
        stage = safety["stages"][1]
        append!(stage["running"], stage["target"])
        empty!(stage["target"])
        @test gamma(safety, solver) ≈ 0.8^2 atol = atol
    end

    @testset "a closed form on Chebyshev bases" begin
        request = three_points(degree = 12, steps = 2)
        request["noise"]["moments"] = [[1.0; [isodd(k) ? 0.1 : 0.5 for k in 1:12]]]
        reply = ReachAvoid.solve(request)
        @test reply["conditions"]["floor/0/0"]["basis"] == "chebyshev"
        @test reply["gamma"] ≈ 0.3 * 1.5 atol = 1e-5
    end

    @testset "the printed time-invariant program ignores the horizon" begin
        # R(0) = 0.6 + 2 beta meets the step condition, so the objective is 0.6 + (2 - H) beta.
        request = three_points(method = "as-published", form = "time-invariant")
        request["settings"] = Dict("nonnegative" => "sets")
        @test ReachAvoid.solve(request)["status"] == "unbounded"
        request["steps"] = 10
        @test ReachAvoid.solve(request)["objective"] ≈ 0.6 atol = 1e-4
    end

    @testset "a semi-algebraic set is the interval that it describes" begin
        request = JSON.parse(read(EXAMPLE, String))
        plain = ReachAvoid.solve(request)["objective"]
        patch = request["start"][1]
        centre, radius = patch["centre"][1], patch["radius"][1]
        inside = [[[0], radius^2 - centre^2], [[1], 2 * centre], [[2], -1.0]]
        request["start"] = [interval(centre - 0.2, centre + 0.2; constraints = [inside])]
        @test ReachAvoid.solve(request)["objective"] ≈ plain atol = 1e-4
    end

    @testset "an exported problem" begin
        reply = ReachAvoid.solve(EXAMPLE)
        @test 0.01 < reply["objective"] < 0.907996
        @test gamma(EXAMPLE, "hypatia") ≈ reply["gamma"] atol = 1e-3
        @test all(ReachAvoid.evaluate(reply, [x]; stage = 0) <= 1 + 1e-6 for x in 0.7:0.05:1.0)
        # The multiplier of gamma <= E[R] is a probability measure on the initial set.
        start = reply["conditions"]["start/$(length(reply["polynomials"]) - 1)/0"]
        @test start["moments"][findfirst(==([0]), start["exponents"])] ≈ 1 atol = 1e-4
    end

    @testset "a jump at a face that uniform noise crosses" begin
        # x' = w, uniform on [-1, 1], is safe below 0.5: R = 1 - 1{x >= 0.5} gives the true 0.75.
        request = three_points(spec = "safety", version = 2)
        request["noise"]["moments"] = [[1.0, 0.0, 1 / 3]]
        stage = request["stages"][1]
        stage["target"], stage["failure"] = [], [interval(0.5, 1)]
        stage["running"] = [interval(-1, 0.5)]
        @test gamma(request, "csdp") < 0.6
        piece = merge(interval(-0.5, -0.5), Dict("index" => 1, "bound" => [[[], 0.25]]))
        crossing = merge(interval(-0.5, -0.5), Dict("loop" => 0, "pieces" => [piece]))
        stage["faces"] = [Dict("polynomial" => [[[0], -0.5], [[1], 1]], "crossings" => [crossing])]
        request["settings"]["height"] = 2
        reply = ReachAvoid.solve(request)
        @test reply["gamma"] ≈ 0.75 atol = 1e-5
        @test ReachAvoid.evaluate(reply, [0.4]) ≈ 1 atol = 1e-3
        @test ReachAvoid.evaluate(reply, [0.6]) ≈ 0 atol = 1e-3
    end

    @testset "a reply's polynomials, as values and as objects" begin
        reply = ReachAvoid.solve(three_points())
        (R,) = ReachAvoid.polynomials(reply)
        @test [R(x) for x in (-1, 0, 1)] ≈ [0, 0, 1] atol = 1e-5
        @test ReachAvoid.evaluate(reply, [0.3]) ≈ R(0.3)
        @polyvar y
        @test ReachAvoid.polynomials(reply, [y]; T = BigFloat)[1](y => 0.3) ≈ R(0.3)
        @test isnan(ReachAvoid.evaluate(reply, [1.001]))
        @test isnan(ReachAvoid.evaluate(reply, [NaN]))
        @test_throws DimensionMismatch ReachAvoid.evaluate(reply, [0.3, 0.0])
        @test_throws DimensionMismatch ReachAvoid.evaluate(reply, [])
        @test_throws ArgumentError ReachAvoid.evaluate(reply, [0.3]; stage = 1)
    end

    @testset "options reach $solver" for (solver, options) in (
        "csdp" => (maxiter = 2,),
        "hypatia" => Dict("iter_limit" => 2),
    )
        reply = ReachAvoid.solve(three_points(); solver = solver, options = options)
        @test occursin("iteration", lowercase(reply["solver_status"]))
        @test_throws Exception ReachAvoid.solve(EXAMPLE; solver = solver, options = (no_such = 1,))
    end

    @testset "saving a candidate" begin
        @polyvar x[1:2]
        function saved(R; alpha = 0, beta = 0, gamma = 1, options...)
            scalars = (alpha = alpha, beta = beta, gamma = gamma)
            path = ReachAvoid.save_candidate(tempname(), R; scalars..., options...)
            return JSON.parse(read(path, String))
        end
        plain = saved([-0.5 * x[2]^2, 1 // 3 * x[1] * x[2]]; alpha = [0, 0.1], beta = [0.2])
        @test plain["variables"] == ["x[1]", "x[2]"]
        @test plain["polynomials"][1] == "-0.5*x[2]^2"
        @test (plain["alpha"], plain["beta"], plain["gamma"]) == ([0, 0.1], [0.2], 1)
        @test saved(1 // 3 * x[2]; variables = x)["polynomials"] == ["1//3*x[2]^1"]
        @test_throws ArgumentError saved(x[1] + x[2]; variables = [x[1]])
        @test_throws ArgumentError saved(NaN * x[1])

        model = SOSModel(CSDP.Optimizer)
        set_silent(model)
        free = @variable(model, variable_type = Poly(monomials([x[1]], 0:0)))
        square = @variable(model, variable_type = SOSPoly(monomials([x[1]], 1:1)))
        level = @variable(model)
        @constraint(model, free + square == 2 + 3 * x[1]^2)
        @constraint(model, level == 0.5)
        optimize!(model)
        solved = saved([free, square]; alpha = [level, 2 * level], beta = [0], gamma = level)
        @test solved["alpha"] ≈ [0.5, 1] atol = 1e-6
        leading = [parse(Float64, first(split(text, "*"))) for text in solved["polynomials"]]
        @test leading ≈ [2, 3] atol = 1e-6
    end

    @testset "bad input" begin
        @test_throws Exception ReachAvoid.solve_message("not JSON")
        @test_throws ArgumentError ReachAvoid.solve(Dict("format" => "other"))
        @test_throws ArgumentError ReachAvoid.solve(three_points(version = 3))
        @test_throws ArgumentError ReachAvoid.solve(three_points(); solver = "other")
        @test haskey(JSON.parse(ReachAvoid.respond("not JSON")), "error")
    end
end
